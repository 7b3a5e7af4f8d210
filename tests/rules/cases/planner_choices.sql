-- Statements whose outcome rests on a choice that the planner makes, which a form must not disturb.

-- case: lock_needs_the_join_demoted
-- declines: in_values row_locks
SELECT p.id FROM parent p LEFT JOIN child c ON c.parent_id = p.id WHERE c.n IN (7, 10, 20, 30) FOR UPDATE

-- case: lock_of_one_side_of_a_full_join
-- declines: in_values row_locks
SELECT p.id FROM parent p FULL JOIN child c ON c.parent_id = p.id WHERE p.k IN (0, 2, 5, 7) FOR UPDATE OF p

-- case: lock_through_a_subquery
-- declines: in_values row_locks
SELECT s.id FROM (SELECT p.id, c.n FROM parent p LEFT JOIN child c ON c.parent_id = p.id) s
WHERE s.n IN (7, 10, 20, 30) FOR UPDATE

-- case: delete_returns_the_first_match
-- declines: composite_in open_order
DELETE FROM parent p USING child c
WHERE c.parent_id = p.id AND (c.n, c.tag) IN ((20, 'b'), (10, 'a'), (7, 'c'), (1, 'd')) RETURNING c.id
