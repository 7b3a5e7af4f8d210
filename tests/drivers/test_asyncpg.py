import asyncio

import asyncpg


def test_binary_parameters_in_a_big_list_give_the_same_rows(postgres, proxy):
    marks = ", ".join(f"(${n}, ${n + 1})" for n in range(1, 80, 2))
    values = [value for i in range(1, 41) for value in (i, f"product {i + i % 2}")]

    async def fetch(url):
        connection = await asyncpg.connect(url)
        query = await connection.prepare(
            f"SELECT id, price FROM product WHERE (id, name) IN ({marks}) ORDER BY id"
        )
        outcome = query.get_parameters(), query.get_attributes(), await query.fetch(*values)
        await connection.close()
        return outcome

    expected = asyncio.run(fetch(postgres.url))
    assert len(expected[2]) == 20
    assert asyncio.run(fetch(proxy.url)) == expected
    assert proxy.rewrites() > 0


def test_its_pool_cursors_and_copy_share_two_backends(proxy):
    async def work(pool, number):
        async with pool.acquire() as connection:
            assert await connection.fetchval("SELECT $1::int[]", [number]) == [number]
            async with connection.transaction():
                await connection.execute("CREATE TEMP TABLE numbers (n int) ON COMMIT DROP")
                await connection.copy_records_to_table("numbers", records=[(n,) for n in range(number)])
                return [row["n"] async for row in connection.cursor("SELECT n FROM numbers", prefetch=3)]

    async def main():
        async with asyncpg.create_pool(proxy.url, min_size=6, max_size=6) as pool:
            return await asyncio.gather(*(work(pool, number) for number in range(20)))

    assert asyncio.run(main()) == [list(range(number)) for number in range(20)]
