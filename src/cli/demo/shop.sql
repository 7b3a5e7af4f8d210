-- A shop of 2.3 million rows, with the indexes that Django would create. Deterministic.
-- `SET shop.scale = 0.1` beforehand loads a tenth of it.
SELECT setseed(0.42);
CREATE FUNCTION pg_temp.scaled(count integer) RETURNS integer LANGUAGE sql
    IMMUTABLE -- not so, but it makes each call a constant
    AS $$ SELECT (count * coalesce(current_setting('shop.scale', true)::numeric, 1))::integer $$;

CREATE TABLE shop       (id bigint PRIMARY KEY, name varchar(80) NOT NULL);
CREATE TABLE product    (id bigint PRIMARY KEY, shop_id bigint NOT NULL, name varchar(80) NOT NULL,
                         price numeric(10, 2) NOT NULL, note text);
CREATE TABLE stock      (id bigint PRIMARY KEY, product_id bigint NOT NULL, quantity numeric(10, 2) NOT NULL);
CREATE TABLE order_item (id bigint PRIMARY KEY, product_id bigint NOT NULL, quantity numeric(10, 2) NOT NULL);
CREATE TABLE comment    (id bigint PRIMARY KEY, product_id bigint NOT NULL, email varchar(254) NOT NULL,
                         rating integer, created_at timestamptz NOT NULL);
CREATE TABLE hashes     (id bigint PRIMARY KEY, md5 uuid NOT NULL, sha2 varchar(44));
CREATE TABLE book       (id bigint PRIMARY KEY, title text NOT NULL, alias text);
CREATE TABLE author     (id bigint PRIMARY KEY, name text NOT NULL, favourite_book_id bigint, first_book_id bigint);

INSERT INTO shop
    SELECT i, 'shop ' || i FROM generate_series(1, 200) i;
-- The last twentieth of the products have no stock, orders or comments: a rewrite must keep their rows.
INSERT INTO product
    SELECT i, 1 + i % 200, 'product ' || i, round((random() * 100)::numeric, 2), NULL
    FROM generate_series(1, pg_temp.scaled(20000)) i;
INSERT INTO stock
    SELECT i, 1 + floor(random() * pg_temp.scaled(19000)), 1 + floor(random() * 50)
    FROM generate_series(1, pg_temp.scaled(200000)) i;
INSERT INTO order_item
    SELECT i, 1 + floor(random() * pg_temp.scaled(19000)), 1 + floor(random() * 20)
    FROM generate_series(1, pg_temp.scaled(400000)) i;
INSERT INTO comment
    SELECT i, 1 + floor(random() * pg_temp.scaled(19000)), 'u' || i || '@example.com', nullif(i % 6, 0),
           timestamptz '2024-01-01 00:00+00' + i * interval '1 minute'
    FROM generate_series(1, pg_temp.scaled(200000)) i;
INSERT INTO hashes
    SELECT i, md5(i::text)::uuid,
           CASE WHEN i % 50 > 0 THEN encode(sha256(i::text::bytea), 'base64') END
    FROM generate_series(1, pg_temp.scaled(1000000)) i;
INSERT INTO book
    SELECT i, 'title ' || i, CASE WHEN i % 3 = 0 THEN 'alias ' || i END
    FROM generate_series(1, pg_temp.scaled(300000)) i;
INSERT INTO author
    SELECT i, 'author ' || i,
           CASE WHEN i % 4 > 0 THEN 1 + floor(random() * pg_temp.scaled(300000)) END,
           CASE WHEN i % 5 > 0 THEN 1 + floor(random() * pg_temp.scaled(300000)) END
    FROM generate_series(1, pg_temp.scaled(200000)) i;

ALTER TABLE product    ADD FOREIGN KEY (shop_id) REFERENCES shop DEFERRABLE INITIALLY DEFERRED;
ALTER TABLE stock      ADD FOREIGN KEY (product_id) REFERENCES product DEFERRABLE INITIALLY DEFERRED;
ALTER TABLE order_item ADD FOREIGN KEY (product_id) REFERENCES product DEFERRABLE INITIALLY DEFERRED;
ALTER TABLE comment    ADD FOREIGN KEY (product_id) REFERENCES product DEFERRABLE INITIALLY DEFERRED;
ALTER TABLE author     ADD FOREIGN KEY (favourite_book_id) REFERENCES book DEFERRABLE INITIALLY DEFERRED;
ALTER TABLE author     ADD FOREIGN KEY (first_book_id) REFERENCES book DEFERRABLE INITIALLY DEFERRED;

CREATE INDEX ON product (shop_id);
CREATE INDEX ON stock (product_id);
CREATE INDEX ON order_item (product_id);
CREATE INDEX ON comment (product_id);
CREATE INDEX ON hashes (md5);
CREATE INDEX ON book (title);
CREATE INDEX ON author (name);
CREATE INDEX ON author (favourite_book_id);
CREATE INDEX ON author (first_book_id);
VACUUM ANALYZE;
