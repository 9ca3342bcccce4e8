-- The benchmark's data: 20,000 authors, 400,000 books and 100,000 essays, the same on every run.
select setseed(0.42);
create table author (id int primary key, name text not null);
create table book (
  id int primary key, title text not null, pages int not null, year int,
  author_id int not null references author, editor_ids int[] not null);
create table essay (id int primary key, title text not null, pages int not null, author_id int not null references author);
create table note (id int primary key, text text not null, book int not null);

insert into author select n, 'Author ' || md5(n::text) from generate_series(1, 20000) n;
insert into book
  select n, 'Book ' || md5(n::text), 50 + random() * 950, 1900 + random() * 125, (n + 19) / 20,
         array[1 + random() * 19999, 1 + random() * 19999]::int[]
  from generate_series(1, 400000) n;
insert into essay
  select 1000000 + n, 'Essay ' || md5(n::text), 1 + random() * 999, (n + 4) / 5 from generate_series(1, 100000) n;
create index on book (author_id, id);
create index on book using gin (editor_ids);
create index on book (year, id);
create index on essay (author_id, id);

-- PostGraphile has no links by lists or to interfaces of tables. These functions give it them.
create function book_editors(b book) returns setof author stable language sql
  as 'select * from author where id = any(b.editor_ids) order by id';
create function author_edited(a author) returns setof book stable language sql
  as 'select * from (select * from book where editor_ids @> array[a.id] offset 0) b order by id';
create type work as (id int, title text, pages int);
create function author_works(a author) returns setof work stable language sql as '
  select id, title, pages from book where author_id = a.id
  union all select id, title, pages from essay where author_id = a.id order by pages, id';
