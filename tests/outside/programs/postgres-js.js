import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import postgres from 'postgres'
import { LINES, SLEEPERS, STOCKED, STOCKED_VALUES, eventually, url } from './scene.js'

const clients = Array.from({ length: 5 }, (_, n) =>
  postgres(url, { max: 1, connection: { application_name: `client ${n}` } }),
)
const [first, second] = clients

// The driver prepares each statement, and pipelines the executions that are waiting.
await Promise.all(
  clients.flatMap((sql, n) =>
    Array.from({ length: 40 }, async (_, round) => {
      const [row] = await sql`SELECT ${round}::int AS round, current_setting('application_name') AS name`
      assert.deepEqual(row, { round, name: `client ${n}` })
    }),
  ),
)
const quotients = [2, 0, 5].map((n) => first`SELECT 10 / ${n}::int AS it`.then(([row]) => row.it, (error) => error.code))
assert.deepEqual(await Promise.all(quotients), [5, '22012', 2])

// The second client takes the backend that the first had last, and so sends it to the other one.
for (const values of STOCKED_VALUES) {
  await second.begin(async () => {
    const rows = await first.unsafe(STOCKED, values, { prepare: true })
    assert.ok(rows.length)
    const columns = rows.columns.map(({ name, type, table }) => [name, type, table])
    console.log(JSON.stringify({ columns, rows, command: rows.command, count: rows.count }))
  })
}

await first`CREATE TABLE note (id int PRIMARY KEY, body text)`
await first.begin(async (sql) => {
  await sql`INSERT INTO note VALUES (${1})`
  await assert.rejects(sql.savepoint((sql) => sql`INSERT INTO note VALUES (${1})`), { code: '23505' })
  assert.equal((await second`SELECT FROM note`).count, 0)
})
assert.equal((await second`DELETE FROM note`).count, 1)

await pipeline(Readable.from([LINES.join('')]), await first`COPY note FROM STDIN`.writable())
const dump = await first`COPY (SELECT * FROM note ORDER BY id) TO STDOUT`.readable()
assert.equal(await text(dump), LINES.join(''))

const pages = []
for await (const rows of first`SELECT id FROM note WHERE id IN ${first([8, 2, 6, 4, 9])} ORDER BY 1`.cursor(2)) {
  pages.push(rows.map((row) => row.id))
  assert.equal((await second`SELECT FROM note WHERE id < 3`).count, 3)
}
assert.deepEqual(pages, [[2, 4], [6, 8], [9]])

const heard = []
const listener = await first.listen('news', (payload) => heard.push(payload))
await second.notify('news', 'hello')
await eventually(() => heard.length)
assert.deepEqual(heard, ['hello'])
await listener.unlisten()

const sleep = first`SELECT pg_sleep(100)`.execute()
await eventually(async () => (await second.unsafe(SLEEPERS)).count)
sleep.cancel()
await assert.rejects(sleep, { code: '57014' })

await first`DROP TABLE note`
await Promise.all(clients.map((sql) => sql.end()))
