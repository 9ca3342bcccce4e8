//! The reads that are compared, each written three ways. `$n` and `$1` are a key that changes with
//! every request. The DataLoader server speaks Terrace's dialect.

pub struct Workload {
    pub name: &'static str,
    /// Whether there is a millisecond between the server and the database.
    pub distant: bool,
    pub query: &'static str,
    pub postgraphile: &'static str,
    /// One statement that builds the same JSON.
    pub sql: &'static str,
}

pub const ONE_ROW: Workload = Workload {
    name: "one row",
    distant: false,
    query: "{ book(id: $n) { id title pages } }",
    postgraphile: "{ book: bookByRowId(rowId: $n) { id: rowId title pages } }",
    sql: "select json_build_object('book', (select to_json(r) from (select id, title, pages from book where id = $1) r))",
};

pub const NESTED: Workload = Workload {
    name: "three levels",
    distant: false,
    query: "{ authors(first: 20, where: {id_gt: $n}) { name books(first: 10) { title editors { name } } } }",
    postgraphile: "{ authors: allAuthors(first: 20, filter: {rowId: {greaterThan: $n}}) { nodes { name
        books: booksByAuthorId(first: 10) { nodes { title editors(first: 100) { nodes { name } } } } } } }",
    sql: "select json_build_object('authors', coalesce(json_agg(r), '[]')) from (
        select a.name, (select coalesce(json_agg(r), '[]') from (
          select b.title, (select coalesce(json_agg(r), '[]') from (
            select name from author where id = any(b.editor_ids) order by id limit 100) r) as editors
          from book b where b.author_id = a.id order by b.id limit 10) r) as books
        from author a where a.id > $1 order by a.id limit 20) r",
};

pub const WORKLOADS: [Workload; 9] = [ ONE_ROW
    ,
    Workload {
        name: "link A",
        distant: false,
        query: "{ authors(first: 20, where: {id_gt: $n}) { name edited(first: 10) { id title } } }",
        postgraphile: "{ authors: allAuthors(first: 20, filter: {rowId: {greaterThan: $n}}) { nodes { name
            edited(first: 10) { nodes { id: rowId title } } } } }",
        sql: "select json_build_object('authors', coalesce(json_agg(r), '[]')) from (
            select a.name, (select coalesce(json_agg(r), '[]') from (
              select id, title from (select id, title from book where editor_ids @> array[a.id] offset 0) b
              order by id limit 10) r) as edited
            from author a where a.id > $1 order by a.id limit 20) r",
    },
    Workload {
        name: "link B",
        distant: false,
        query: "{ authors(first: 50, where: {id_gt: $n}) { name books(first: 10) { id title pages } } }",
        postgraphile: "{ authors: allAuthors(first: 50, filter: {rowId: {greaterThan: $n}}) { nodes { name
            books: booksByAuthorId(first: 10) { nodes { id: rowId title pages } } } } }",
        sql: "select json_build_object('authors', coalesce(json_agg(r), '[]')) from (
            select a.name, (select coalesce(json_agg(r), '[]') from (
              select id, title, pages from book where author_id = a.id order by id limit 10) r) as books
            from author a where a.id > $1 order by a.id limit 50) r",
    },
    Workload {
        name: "link C",
        distant: false,
        query: "{ books(first: 100, where: {id_gt: $n}) { title editors { id name } } }",
        postgraphile: "{ books: allBooks(first: 100, filter: {rowId: {greaterThan: $n}}) { nodes { title
            editors(first: 100) { nodes { id: rowId name } } } } }",
        sql: "select json_build_object('books', coalesce(json_agg(r), '[]')) from (
            select b.title, (select coalesce(json_agg(r), '[]') from (
              select id, name from author where id = any(b.editor_ids) order by id limit 100) r) as editors
            from book b where b.id > $1 order by b.id limit 100) r",
    },
    Workload {
        name: "link D",
        distant: false,
        query: "{ books(first: 500, where: {id_gt: $n}) { title author { id name } } }",
        postgraphile: "{ books: allBooks(first: 500, filter: {rowId: {greaterThan: $n}}) { nodes { title
            author: authorByAuthorId { id: rowId name } } } }",
        sql: "select json_build_object('books', coalesce(json_agg(r), '[]')) from (
            select b.title, (select to_json(r) from (select id, name from author where id = b.author_id) r) as author
            from book b where b.id > $1 order by b.id limit 500) r",
    },
    Workload {
        name: "interface",
        distant: false,
        query: "{ authors(first: 20, where: {id_gt: $n}) { name works(first: 10, orderBy: pages) { id title } } }",
        postgraphile: "{ authors: allAuthors(first: 20, filter: {rowId: {greaterThan: $n}}) { nodes { name
            works(first: 10) { nodes { id: rowId title } } } } }",
        sql: "select json_build_object('authors', coalesce(json_agg(r), '[]')) from (
            select a.name, (select coalesce(json_agg(r), '[]') from (
              select id, title from (
                select id, title, pages from book where author_id = a.id
                union all select id, title, pages from essay where author_id = a.id) w
              order by pages, id limit 10) r) as works
            from author a where a.id > $1 order by a.id limit 20) r",
    },
    Workload {
        name: "two collections",
        distant: false,
        query: "{ authors(first: 20, where: {id_gt: $n, books_: {pages_gt: 950}, essays_: {pages_gt: 900}}) { id name } }",
        postgraphile: "{ authors: allAuthors(first: 20, filter: {rowId: {greaterThan: $n},
            booksByAuthorId: {some: {pages: {greaterThan: 950}}}, essaysByAuthorId: {some: {pages: {greaterThan: 900}}}}) {
            nodes { id: rowId name } } }",
        sql: "select json_build_object('authors', coalesce(json_agg(r), '[]')) from (
            select id, name from author a where id > $1
              and (select bool_or(pages > 900) from essay where author_id = a.id)
              and (select bool_or(pages > 950) from book where author_id = a.id)
            order by id limit 20) r",
    },
    NESTED,
    Workload { name: "three levels, 1 ms away", distant: true, ..NESTED },
];
