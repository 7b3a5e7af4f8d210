SELECT "product"."id" AS "id", "product"."name" AS "name" FROM "product" WHERE "product"."id" = 77;
