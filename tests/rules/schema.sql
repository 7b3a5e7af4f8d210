-- What every file in cases/ starts from: rows with no children, NULLs and duplicates.
CREATE TYPE mood AS ENUM ('low', 'fine', 'high');
CREATE TABLE parent (id int PRIMARY KEY, k int, code char(3), ratio real, uid uuid, feel mood, name varchar(5));
CREATE TABLE child (id int PRIMARY KEY, parent_id int, n int, tag text);
CREATE TABLE heap (a int, b int);
CREATE SEQUENCE ticket;
INSERT INTO parent VALUES (1, 0, 'ab', 0.1, '00000000-0000-0000-0000-000000000001', 'low', 'one'),
                          (2, 2, 'cd', 0.5, NULL, 'high', 'two'),
                          (3, NULL, NULL, NULL, NULL, NULL, NULL),
                          (4, 5, 'ef', 1, NULL, 'fine', 'it''s');
INSERT INTO child VALUES (1, 1, 10, 'a'), (2, 1, 20, 'b'), (3, 2, NULL, 'a'), (4, NULL, 7, 'c'), (5, 1, 10, 'a');
INSERT INTO heap VALUES (1, 1), (1, 1), (2, NULL), (NULL, 2);
ANALYZE parent, child, heap;
