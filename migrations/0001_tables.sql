create type "public"."light" as enum ('SHADE', 'PARTIAL', 'FULL');
create table "public"."garden" (
  "id" text not null default gen_random_uuid()::text,
  "name" text not null,
  "opened" date,
  primary key ("id")
);
create table "public"."greenhouse" (
  "id" text not null default gen_random_uuid()::text,
  "garden" text not null,
  "temperature" float8 not null,
  primary key ("id")
);
create table "public"."bed" (
  "id" text not null default gen_random_uuid()::text,
  "name" text not null,
  "light" "public"."light" not null,
  "area" numeric not null,
  "garden" text not null,
  primary key ("id")
);
create table "public"."tree" (
  "id" text not null default gen_random_uuid()::text,
  "name" text not null,
  "height" int4,
  "bed" text not null,
  "evergreen" bool not null,
  "rootstock" text,
  primary key ("id")
);
create table "public"."flower" (
  "id" text not null default gen_random_uuid()::text,
  "name" text not null,
  "height" int4,
  "bed" text not null,
  "colour" text not null,
  "blooms" int4 not null,
  "uses" text[],
  primary key ("id")
);
create table "public"."pollinator" (
  "id" text not null default gen_random_uuid()::text,
  "name" text not null,
  "favourites" text[] not null,
  primary key ("id")
);
create table "public"."trail" (
  "id" text not null default gen_random_uuid()::text,
  "name" text not null,
  primary key ("id")
);
create table "public"."season" (
  "id" text not null default gen_random_uuid()::text,
  "first_month" int4 not null,
  "last_month" int4 not null,
  primary key ("id")
);
create table "public"."trail_bed" (
  "bed" text not null,
  "trail" text not null,
  primary key ("bed", "trail")
);
create index on "public"."greenhouse" ("garden", "id");
create index on "public"."bed" ("garden", "id");
create index on "public"."tree" ("bed", "id");
create index on "public"."tree" ("rootstock", "id");
create index on "public"."flower" ("bed", "id");
create index on "public"."flower" ("blooms", "id");
create index on "public"."pollinator" using gin ("favourites");
create index on "public"."trail_bed" ("trail", "bed");
alter table "public"."greenhouse" add foreign key ("garden") references "public"."garden" ("id") deferrable initially deferred;
alter table "public"."bed" add foreign key ("garden") references "public"."garden" ("id") deferrable initially deferred;
alter table "public"."tree" add foreign key ("bed") references "public"."bed" ("id") deferrable initially deferred;
alter table "public"."tree" add foreign key ("rootstock") references "public"."tree" ("id") deferrable initially deferred;
alter table "public"."flower" add foreign key ("bed") references "public"."bed" ("id") deferrable initially deferred;
alter table "public"."trail_bed" add foreign key ("bed") references "public"."bed" ("id") on delete cascade deferrable initially deferred;
alter table "public"."trail_bed" add foreign key ("trail") references "public"."trail" ("id") on delete cascade deferrable initially deferred;
