-- What Django sends for the demo shop's querysets.
CREATE TABLE product (id bigint PRIMARY KEY, shop_id bigint NOT NULL, name varchar(80) NOT NULL,
                      price numeric(10, 2) NOT NULL, note text);
CREATE TABLE stock (id bigint PRIMARY KEY, product_id bigint NOT NULL, quantity numeric(10, 2) NOT NULL);
CREATE TABLE order_item (LIKE stock INCLUDING ALL);
CREATE TABLE comment (id bigint PRIMARY KEY, product_id bigint NOT NULL, email varchar(254) NOT NULL,
                      rating integer, created_at timestamptz NOT NULL);
INSERT INTO product SELECT i, 6 + i % 3, 'product ' || i, i % 7 * 9.5 FROM generate_series(1, 30) i;
INSERT INTO stock SELECT i, 1 + i % 25, i FROM generate_series(1, 100) i;
INSERT INTO order_item SELECT i, 1 + i % 22, i * 1.5 FROM generate_series(1, 80) i;
INSERT INTO comment SELECT i, 1 + i % 25, i || '@example.com', nullif(i % 6, 0), to_timestamp(i)
                    FROM generate_series(1, 60) i;

-- case: annotation_filtered
-- fires: subquery_decorrelate
SELECT "product"."id" AS "id", (SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") AS "on_stock", (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0
  WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") AS "outgoing", ((SELECT SUM(U0."quantity") AS
  "value" FROM "stock" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT
  SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY
  U0."product_id")) AS "available" FROM "product" WHERE ((SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE
  U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT SUM(U0."quantity") AS "value" FROM
  "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id")) > 0
-- form: subquery_decorrelate
SELECT "product"."id" AS "id", grouped_1."value" AS "on_stock", grouped_2."value" AS "outgoing", grouped_1."value" - grouped_2."value" AS "available"
FROM "product"
LEFT JOIN (
  SELECT u0."product_id", sum(u0."quantity") AS "value"
  FROM "stock" AS u0
  GROUP BY u0."product_id"
) AS grouped_1 ON grouped_1."product_id" = "product"."id"
LEFT JOIN (
  SELECT u0."product_id", sum(u0."quantity") AS "value"
  FROM "order_item" AS u0
  GROUP BY u0."product_id"
) AS grouped_2 ON grouped_2."product_id" = "product"."id"
WHERE grouped_1."value" - grouped_2."value" > 0

-- case: annotation_one_shop
-- fires: subquery_lateral
SELECT "product"."id" AS "id", (SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") AS "on_stock", (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0
  WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") AS "outgoing", ((SELECT SUM(U0."quantity") AS
  "value" FROM "stock" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT
  SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY
  U0."product_id")) AS "available" FROM "product" WHERE (((SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE
  U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT SUM(U0."quantity") AS "value" FROM
  "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id")) > 0 AND "product"."shop_id" = 7)
-- form: subquery_lateral
SELECT "product"."id" AS "id", once_1."value" AS "on_stock", once_2."value" AS "outgoing", once_1."value" - once_2."value" AS "available"
FROM "product"
LEFT JOIN LATERAL (
  SELECT sum(u0."quantity") AS "value"
  FROM "stock" AS u0
  WHERE u0."product_id" = "product"."id"
  GROUP BY u0."product_id"
) AS once_1 ON true
LEFT JOIN LATERAL (
  SELECT sum(u0."quantity") AS "value"
  FROM "order_item" AS u0
  WHERE u0."product_id" = "product"."id"
  GROUP BY u0."product_id"
) AS once_2 ON true
WHERE once_1."value" - once_2."value" > 0 AND "product"."shop_id" = 7

-- case: annotation_page
-- fires: subquery_defer, subquery_lateral
-- declines: subquery_decorrelate
-- ordered
SELECT "product"."id" AS "id", (SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") AS "on_stock", (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0
  WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") AS "outgoing", ((SELECT SUM(U0."quantity") AS
  "value" FROM "stock" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT
  SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY
  U0."product_id")) AS "available" FROM "product" ORDER BY "product"."price" ASC, 1 ASC LIMIT 20
-- form: subquery_defer+subquery_lateral
SELECT page_1."id" AS "id", once_1."value" AS "on_stock", once_2."value" AS "outgoing", once_1."value" - once_2."value" AS "available"
FROM (
  SELECT "product"."id", "product"."price"
  FROM "product"
  ORDER BY 2, 1
  LIMIT 20
) AS page_1
LEFT JOIN LATERAL (
  SELECT sum(u0."quantity") AS "value"
  FROM "stock" AS u0
  WHERE u0."product_id" = page_1."id"
  GROUP BY u0."product_id"
) AS once_1 ON true
LEFT JOIN LATERAL (
  SELECT sum(u0."quantity") AS "value"
  FROM "order_item" AS u0
  WHERE u0."product_id" = page_1."id"
  GROUP BY u0."product_id"
) AS once_2 ON true
ORDER BY page_1."price", page_1."id"

-- case: annotation_chain
-- fires: subquery_lateral
-- ordered
SELECT "product"."id" AS "id", (SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") AS "on_stock", (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0
  WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") AS "outgoing", ((SELECT SUM(U0."quantity") AS
  "value" FROM "stock" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT
  SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY
  U0."product_id")) AS "available", (((SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") - (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE
  U0."product_id" = ("product"."id") GROUP BY U0."product_id")) * "product"."price") AS "worth", CASE WHEN ((SELECT
  SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") -
  (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY
  U0."product_id")) > 200 THEN 3 WHEN ((SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") - (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE
  U0."product_id" = ("product"."id") GROUP BY U0."product_id")) > 100 THEN 2 WHEN ((SELECT SUM(U0."quantity") AS
  "value" FROM "stock" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT
  SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY
  U0."product_id")) > 0 THEN 1 ELSE 0 END AS "tier" FROM "product" WHERE (((SELECT SUM(U0."quantity") AS "value" FROM
  "stock" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") - (SELECT SUM(U0."quantity") AS
  "value" FROM "order_item" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id")) > 0 AND
  "product"."shop_id" <= 40 AND (((SELECT SUM(U0."quantity") AS "value" FROM "stock" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") - (SELECT SUM(U0."quantity") AS "value" FROM "order_item" U0 WHERE
  U0."product_id" = ("product"."id") GROUP BY U0."product_id")) * "product"."price") > 100) ORDER BY 5 DESC, 1 ASC
-- form: subquery_lateral
SELECT "product"."id" AS "id", once_1."value" AS "on_stock", once_2."value" AS "outgoing", once_1."value" - once_2."value" AS "available", (once_1."value" - once_2."value") * "product"."price" AS "worth", CASE WHEN once_1."value" - once_2."value" > 200 THEN 3 WHEN once_1."value" - once_2."value" > 100 THEN 2 WHEN once_1."value" - once_2."value" > 0 THEN 1 ELSE 0 END AS "tier"
FROM "product"
LEFT JOIN LATERAL (
  SELECT sum(u0."quantity") AS "value"
  FROM "stock" AS u0
  WHERE u0."product_id" = "product"."id"
  GROUP BY u0."product_id"
) AS once_1 ON true
LEFT JOIN LATERAL (
  SELECT sum(u0."quantity") AS "value"
  FROM "order_item" AS u0
  WHERE u0."product_id" = "product"."id"
  GROUP BY u0."product_id"
) AS once_2 ON true
WHERE once_1."value" - once_2."value" > 0 AND "product"."shop_id" <= 40 AND (once_1."value" - once_2."value") * "product"."price" > 100
ORDER BY 5 DESC, 1

-- case: newest_comment_columns
-- fires: subquery_merge
SELECT "product"."id" AS "id", (SELECT U0."email" AS "email" FROM "comment" U0 WHERE U0."product_id" =
  ("product"."id") ORDER BY U0."created_at" DESC LIMIT 1) AS "newest_email", (SELECT U0."rating" AS "rating" FROM
  "comment" U0 WHERE U0."product_id" = ("product"."id") ORDER BY U0."created_at" DESC LIMIT 1) AS "newest_rating",
  (SELECT U0."created_at" AS "created_at" FROM "comment" U0 WHERE U0."product_id" = ("product"."id") ORDER BY 1 DESC
  LIMIT 1) AS "newest_created_at" FROM "product"
-- form: subquery_merge
SELECT "product"."id" AS "id", merged_1."email" AS "newest_email", merged_1."rating" AS "newest_rating", merged_1."created_at" AS "newest_created_at"
FROM "product"
LEFT JOIN LATERAL (
  SELECT u0."email", u0."rating", u0."created_at"
  FROM "comment" AS u0
  WHERE u0."product_id" = "product"."id"
  ORDER BY u0."created_at" DESC
  LIMIT 1
) AS merged_1 ON true

-- case: sibling_aggregates
-- fires: subquery_decorrelate
SELECT "product"."id" AS "id", (SELECT COUNT(U0."id") AS "value" FROM "comment" U0 WHERE U0."product_id" =
  ("product"."id") GROUP BY U0."product_id") AS "n", (SELECT AVG(U0."rating") AS "value" FROM "comment" U0 WHERE
  U0."product_id" = ("product"."id") GROUP BY U0."product_id") AS "mean", (SELECT MAX(U0."created_at") AS "value" FROM
  "comment" U0 WHERE U0."product_id" = ("product"."id") GROUP BY U0."product_id") AS "last" FROM "product"
-- form: subquery_decorrelate
SELECT "product"."id" AS "id", grouped_1."value" AS "n", grouped_1.value_3 AS "mean", grouped_1.value_4 AS "last"
FROM "product"
LEFT JOIN (
  SELECT u0."product_id", count(u0."id") AS "value", avg(u0."rating") AS value_3, max(u0."created_at") AS value_4
  FROM "comment" AS u0
  GROUP BY u0."product_id"
) AS grouped_1 ON grouped_1."product_id" = "product"."id"
