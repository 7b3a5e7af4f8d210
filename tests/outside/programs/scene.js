// What the two Node programs share.

export const url = process.argv[2]

// The subquery stands twice, so that a rule fires.
export const STOCKED = `
  SELECT p.id, (SELECT sum(s.quantity) FROM stock s WHERE s.product_id = p.id AND s.quantity > $1) AS stocked
  FROM product p
  WHERE (SELECT sum(s.quantity) FROM stock s WHERE s.product_id = p.id AND s.quantity > $1) > $2
    AND p.shop_id < $3
  ORDER BY 1`
export const STOCKED_VALUES = [
  [5, 100, 5],
  [30, 50, 9],
  [5, 100, 5],
]

export const SLEEPERS = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
export const LINES = Array.from({ length: 20000 }, (_, n) => `${n}\tżółw ${n}\n`)

export async function eventually(probe) {
  while (!(await probe())) await new Promise((resolve) => setTimeout(resolve, 20))
}
