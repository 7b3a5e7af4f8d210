"""Django querysets on the demo's shop, each with the least speed-up expected of it on Postgres 15."""

import base64
import hashlib
import random
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

import django
from django.conf import settings
from django.db import models
from django.db.models import Avg, Case, Count, F, Max, OuterRef, Q, Subquery, Sum, When
from django.db.models.fields.tuple_lookups import Tuple, TupleIn
from django.db.models.functions import Coalesce

# The database's address is filled in once its server runs.
settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.postgresql"}},
    INSTALLED_APPS=[__package__],
    USE_TZ=True,
    TIME_ZONE="UTC",
)
django.setup()


def model(table: str, /, **fields) -> Any:
    meta = type("Meta", (), {"app_label": "workload", "db_table": table})
    body = {"__module__": __name__, "Meta": meta, "id": models.BigAutoField(primary_key=True), **fields}
    return type(table.title().replace("_", ""), (models.Model,), body)


key = partial(models.ForeignKey, on_delete=models.DO_NOTHING)
amount = partial(models.DecimalField, max_digits=10, decimal_places=2)
short_text = partial(models.CharField, max_length=80)

Shop = model("shop", name=short_text())
Product = model(
    "product", shop=key(Shop), name=short_text(), price=amount(), note=models.TextField(null=True)
)
Stock = model("stock", product=key(Product), quantity=amount())
OrderItem = model("order_item", product=key(Product), quantity=amount())
Comment = model(
    "comment",
    product=key(Product),
    email=models.EmailField(),
    rating=models.IntegerField(null=True),
    created_at=models.DateTimeField(),
)
Hashes = model("hashes", md5=models.UUIDField(), sha2=models.CharField(max_length=44, null=True))
Book = model("book", title=models.TextField(), alias=models.TextField(null=True))
Author = model(
    "author",
    name=models.TextField(),
    favourite_book=key(Book, null=True, related_name="+"),
    first_book=key(Book, null=True, related_name="+"),
)


@dataclass(frozen=True)
class Workload:
    build: Callable[[], Any]
    floor: float | None = None
    # Rewriting has little to gain here, so what counts is that trying costs nothing.
    no_loss: bool = False
    # Postgres alone fails or times out, and this is the right number of rows.
    rescued_rows: int | None = None
    # For a write: the query that shows what it did.
    effect: str | None = None


def ids(count, below):
    return random.Random(count).sample(range(1, below), count)


def digests(count):
    texts = [str(number).encode() for number in ids(count, 1_000_000)]
    return [
        (uuid.UUID(hashlib.md5(text).hexdigest()), base64.b64encode(hashlib.sha256(text).digest()).decode())
        for text in texts
    ]


def per_product(child, aggregate):
    rows = child.objects.filter(product=OuterRef("id")).values("product").order_by()
    return Subquery(rows.annotate(value=aggregate).values("value"))


def products_with(**columns):
    return Product.objects.annotate(**columns).values_list("id", *columns)


def availability():
    return products_with(
        on_stock=per_product(Stock, Sum("quantity")),
        outgoing=per_product(OrderItem, Sum("quantity")),
        available=F("on_stock") - F("outgoing"),
    )


def annotation_chain():
    tiers = [When(available__gt=least, then=tier) for least, tier in ((200, 3), (100, 2), (0, 1))]
    valued = availability().annotate(worth=F("available") * F("price"), tier=Case(*tiers, default=0))
    return valued.filter(available__gt=0, worth__gt=100, shop__lte=40).order_by("-worth", "id")


def newest_comment_columns():
    newest = Comment.objects.filter(product=OuterRef("pk")).order_by("-created_at")
    names = ("email", "rating", "created_at")
    return products_with(**{f"newest_{name}": Subquery(newest.values(name)[:1]) for name in names})


def sibling_aggregates():
    aggregates = {"n": Count("id"), "mean": Avg("rating"), "last": Max("created_at")}
    return products_with(**{name: per_product(Comment, it) for name, it in aggregates.items()})


def hashes(*conditions, **lookups):
    return Hashes.objects.filter(*conditions, **lookups).values_list("id")


def composite_in(count):
    return hashes(TupleIn(Tuple("md5", "sha2"), digests(count)))


def bulk_update():
    changed = [Product(id=it, price=Decimal(it) / 100, name=f"it's {it}") for it in ids(5_000, 20_000)]
    return [Product.objects.bulk_update(changed, ["price", "name"])]


def coalesce_across_joins():
    authors = Author.objects.alias(title=Coalesce("favourite_book__title", "first_book__title"))
    return authors.filter(title="title 77").values_list("id", "name")


def authors_by_title(lookup, favourite, first):
    either = Q((f"favourite_book__title__{lookup}", favourite)) | Q((f"first_book__title__{lookup}", first))
    return Author.objects.filter(either)


def counted():
    return Product.objects.annotate(
        stocks=Count("stock", distinct=True), orders=Count("orderitem", distinct=True)
    )


CASES = {
    "or_across_joins": Workload(
        lambda: authors_by_title("exact", "title 77", "title 99").values_list("id", "name"), 50
    ),
    "coalesce_across_joins": Workload(coalesce_across_joins, 50),
    "fan_out_page": Workload(lambda: counted().order_by("name", "id")[:25], 50),
    "not_in_subquery": Workload(
        lambda: Product.objects.exclude(id__in=OrderItem.objects.values("product")).values_list("id"),
        50,
        rescued_rows=1_000,
    ),
    "bulk_update_5k": Workload(bulk_update, 30, effect="SELECT id, price, name FROM product ORDER BY id"),
    "sibling_aggregates": Workload(sibling_aggregates, 5),
    "annotation_filtered": Workload(lambda: availability().filter(available__gt=0), 4),
    "annotation_chain": Workload(annotation_chain, 3),
    "composite_in_5k": Workload(lambda: composite_in(5_000), 3),
    "or_of_ands_3k": Workload(
        lambda: hashes(Q(*(Q(md5=md5, sha2=sha2) for md5, sha2 in digests(3_000)), _connector=Q.OR)), 3
    ),
    "newest_comment_columns": Workload(newest_comment_columns, 2),
    "fan_out_counts": Workload(lambda: counted().values_list("id", "stocks", "orders"), 2),
    "in_20k_joined": Workload(
        lambda: OrderItem.objects.filter(product__shop=3, id__in=ids(20_000, 400_000)).values_list("id"), 1.5
    ),
    "distinct_over_join": Workload(
        lambda: Product.objects.filter(orderitem__quantity__gt=2).distinct().order_by("name", "id")[:25], 1.5
    ),
    "annotation_one_shop": Workload(lambda: availability().filter(shop=7, available__gt=0), 1.1),
    "annotation_unfiltered": Workload(availability),
    "composite_in_20k": Workload(
        lambda: composite_in(20_000), rescued_rows=sum(it % 50 > 0 for it in ids(20_000, 1_000_000))
    ),
    "annotation_page": Workload(lambda: availability().order_by("price", "id")[:20], no_loss=True),
    "in_1k": Workload(lambda: hashes(id__in=ids(1_000, 1_000_000)), no_loss=True),
    "in_10k": Workload(lambda: hashes(id__in=ids(10_000, 1_000_000)), no_loss=True),
    "in_20k_uuid": Workload(lambda: hashes(md5__in=[md5 for md5, _ in digests(20_000)]), no_loss=True),
    "or_across_joins_page": Workload(
        lambda: authors_by_title("contains", "1", "2").order_by("id").values_list("id")[:25], no_loss=True
    ),
    "point_read": Workload(lambda: Product.objects.filter(id=77).values_list("id", "name"), no_loss=True),
}
