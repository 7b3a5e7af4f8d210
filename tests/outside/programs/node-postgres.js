import assert from 'node:assert/strict'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import pg from 'pg'
import copy from 'pg-copy-streams'
import Cursor from 'pg-cursor'
import { LINES, SLEEPERS, STOCKED, STOCKED_VALUES, eventually, url } from './scene.js'

const clients = Array.from({ length: 5 }, () => new pg.Client(url))
await Promise.all(clients.map((client) => client.connect()))
const [first, second] = clients
const value = async (client, query) => Object.values((await client.query(query)).rows[0])[0]

// One name means another statement for each client, and each has a setting of its own.
await Promise.all(
  clients.map(async (client, n) => {
    await client.query("SELECT set_config('app.tenant', $1, false)", [n])
    const text = `SELECT $1::int + ${n} AS sum, current_setting('app.tenant')::int AS tenant`
    for (let round = 0; round < 20; round++) {
      const { rows } = await client.query({ name: 'mine', text, values: [round] })
      assert.deepEqual(rows, [{ sum: round + n, tenant: n }])
    }
  }),
)

// The second client takes the backend that the first had last, and so sends it to the other one.
for (const values of STOCKED_VALUES) {
  await second.query('COMMIT; BEGIN')
  const { fields, rows, command, rowCount } = await first.query({ name: 'stocked', text: STOCKED, values })
  assert.ok(rows.length)
  console.log(JSON.stringify({ fields, rows, command, rowCount }))
}
await second.query('COMMIT')

await first.query('CREATE TABLE note (id int PRIMARY KEY, body text)')
await first.query('BEGIN')
await first.query('INSERT INTO note VALUES ($1)', [1])
await first.query('SAVEPOINT before')
await assert.rejects(first.query('INSERT INTO note VALUES ($1)', [1]), { code: '23505' })
await assert.rejects(first.query('SELECT 1'), { code: '25P02' })
await first.query('ROLLBACK TO before')
assert.equal(await value(second, 'SELECT count(*) FROM note'), '0')
await first.query('COMMIT')
assert.equal((await second.query('DELETE FROM note')).rowCount, 1)

const load = (lines) => pipeline(Readable.from(lines), first.query(copy.from('COPY note FROM STDIN')))
await assert.rejects(load(['x\ty\n']), { code: '22P02' })
await load([LINES.join('')])
const dump = second.query(copy.to('COPY (SELECT * FROM note ORDER BY id) TO STDOUT'))
assert.equal(await text(dump), LINES.join(''))

const cursor = first.query(new Cursor('SELECT id FROM note WHERE id IN ($1, $2, $3, $4) ORDER BY 1', [8, 2, 6, 4]))
assert.deepEqual(await cursor.read(2), [{ id: 2 }, { id: 4 }])
assert.equal(await value(second, 'SELECT count(*) FROM note'), '20000')
assert.deepEqual(await cursor.read(1), [{ id: 6 }])
await cursor.close()

await first.query('LISTEN news')
const heard = once(first, 'notification')
await second.query("SELECT pg_notify('news', $1)", ['hello'])
assert.equal((await heard)[0].payload, 'hello')
await first.query('UNLISTEN news')

const sleep = new pg.Query('SELECT pg_sleep(100)')
const failed = once(first.query(sleep), 'error')
await eventually(async () => (await second.query(SLEEPERS)).rowCount)
new pg.Client(url).cancel(first, sleep)
assert.equal((await failed)[0].code, '57014')

await first.query('DROP TABLE note')
await Promise.all(clients.map((client) => client.end()))
