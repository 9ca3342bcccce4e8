//! The server that one would write by hand with async-graphql: a DataLoader for each link, which
//! pages in SQL for all its parents at once.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_graphql::dataloader::{DataLoader, Loader};
use async_graphql::{
    ComplexObject, Context, EmptyMutation, EmptySubscription, Enum, InputObject, Object, Result, Schema,
    SimpleObject,
};
use axum::serve::ListenerExt;
use axum::{Json, Router, routing::post};
use sqlx::postgres::{PgPoolOptions, PgRow};
use sqlx::{PgPool, Row};

#[derive(Clone, SimpleObject)]
#[graphql(complex)]
struct Author {
    id: i32,
    name: String,
}

/// A book, or for `works` an essay too.
#[derive(Clone, SimpleObject)]
#[graphql(complex)]
struct Book {
    id: i32,
    title: String,
    pages: i32,
    #[graphql(skip)]
    author_id: i32,
    #[graphql(skip)]
    editor_ids: Vec<i32>,
}

fn author(row: PgRow) -> Author {
    Author { id: row.get(0), name: row.get(1) }
}

fn book(row: &PgRow) -> Book {
    Book {
        id: row.get(0),
        title: row.get(1),
        pages: row.get(2),
        author_id: row.get(3),
        editor_ids: row.get(4),
    }
}

struct Tables(PgPool);

/// The first so many books of an author, by the subquery that finds them.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Shelf {
    author: i32,
    first: i32,
    sql: &'static str,
}

impl Loader<i32> for Tables {
    type Value = Author;
    type Error = Arc<sqlx::Error>;

    async fn load(&self, ids: &[i32]) -> Result<HashMap<i32, Author>, Self::Error> {
        let authors = sqlx::query("select id, name from author where id = any($1)")
            .bind(ids)
            .map(author)
            .fetch_all(&self.0)
            .await?;
        Ok(authors.into_iter().map(|author| (author.id, author)).collect())
    }
}

impl Loader<Shelf> for Tables {
    type Value = Vec<Book>;
    type Error = Arc<sqlx::Error>;

    async fn load(&self, shelves: &[Shelf]) -> Result<HashMap<Shelf, Vec<Book>>, Self::Error> {
        let mut groups = HashMap::<_, Vec<i32>>::new();
        let mut found = HashMap::<_, Vec<Book>>::new();
        shelves
            .iter()
            .for_each(|shelf| groups.entry((shelf.sql, shelf.first)).or_default().push(shelf.author));
        for ((sql, first), authors) in groups {
            let lateral =
                format!("select c.*, p from unnest($1::int[]) p cross join lateral ({sql} limit $2) c");
            for row in
                sqlx::query(sqlx::AssertSqlSafe(lateral)).bind(authors).bind(first).fetch_all(&self.0).await?
            {
                found.entry(Shelf { author: row.get(5), first, sql }).or_default().push(book(&row));
            }
        }
        Ok(found)
    }
}

fn loader<'c>(context: &Context<'c>) -> &'c DataLoader<Tables> {
    context.data_unchecked()
}

#[derive(Clone, Copy, PartialEq, Eq, Enum)]
#[graphql(rename_items = "lowercase")]
enum Order {
    Pages,
}

impl Author {
    async fn shelf(&self, context: &Context<'_>, first: i32, sql: &'static str) -> Result<Vec<Book>> {
        Ok(loader(context).load_one(Shelf { author: self.id, first, sql }).await?.unwrap_or_default())
    }
}

#[ComplexObject]
impl Author {
    async fn books(&self, context: &Context<'_>, first: i32) -> Result<Vec<Book>> {
        self.shelf(
            context,
            first,
            "select id, title, pages, author_id, editor_ids from book where author_id = p order by id",
        )
        .await
    }

    async fn edited(&self, context: &Context<'_>, first: i32) -> Result<Vec<Book>> {
        let sql = "select * from (select id, title, pages, author_id, editor_ids from book where editor_ids @> array[p] offset 0) b order by id";
        self.shelf(context, first, sql).await
    }

    async fn works(
        &self,
        context: &Context<'_>,
        first: i32,
        #[graphql(name = "orderBy")] _order: Order,
    ) -> Result<Vec<Book>> {
        let sql = "select id, title, pages, author_id, editor_ids from book where author_id = p
                   union all select id, title, pages, author_id, '{}' from essay where author_id = p order by pages, id";
        self.shelf(context, first, sql).await
    }
}

#[ComplexObject]
impl Book {
    async fn author(&self, context: &Context<'_>) -> Result<Option<Author>> {
        Ok(loader(context).load_one(self.author_id).await?)
    }

    async fn editors(&self, context: &Context<'_>) -> Result<Vec<Author>> {
        let mut editors: Vec<_> =
            loader(context).load_many(self.editor_ids.iter().copied()).await?.into_values().collect();
        editors.sort_by_key(|editor| editor.id);
        Ok(editors)
    }
}

#[derive(InputObject)]
struct Filter {
    #[graphql(name = "id_gt")]
    after: i32,
    #[graphql(name = "books_")]
    books: Option<Longer>,
    #[graphql(name = "essays_")]
    essays: Option<Longer>,
}

#[derive(InputObject)]
struct Longer {
    #[graphql(name = "pages_gt")]
    than: i32,
}

struct Query(PgPool);

#[Object]
impl Query {
    async fn book(&self, id: i32) -> Result<Option<Book>> {
        let sql = "select id, title, pages, author_id, editor_ids from book where id = $1";
        Ok(sqlx::query(sql).bind(id).fetch_optional(&self.0).await?.as_ref().map(book))
    }

    async fn books(&self, first: i32, r#where: Filter) -> Result<Vec<Book>> {
        let sql =
            "select id, title, pages, author_id, editor_ids from book where id > $1 order by id limit $2";
        Ok(sqlx::query(sql)
            .bind(r#where.after)
            .bind(first)
            .fetch_all(&self.0)
            .await?
            .iter()
            .map(book)
            .collect())
    }

    async fn authors(&self, first: i32, r#where: Filter) -> Result<Vec<Author>> {
        let query = match r#where.books.zip(r#where.essays) {
            None => sqlx::query("select id, name from author where id > $1 order by id limit $2"),
            Some((books, essays)) => sqlx::query(
                "select id, name from author a where id > $3
                   and (select bool_or(pages > $1) from essay where author_id = a.id)
                   and (select bool_or(pages > $2) from book where author_id = a.id) order by id limit $4",
            )
            .bind(essays.than)
            .bind(books.than),
        };
        Ok(query.bind(r#where.after).bind(first).map(author).fetch_all(&self.0).await?)
    }
}

pub async fn serve(url: &str, port: u16) -> crate::Outcome<()> {
    let pool = PgPoolOptions::new().max_connections(8).test_before_acquire(false).connect(url).await?;
    let schema = Schema::new(Query(pool.clone()), EmptyMutation, EmptySubscription);
    let answer = async move |Json(request): Json<async_graphql::Request>| {
        // The default of a millisecond's wait for more keys would be most of a request's time.
        let loader = DataLoader::new(Tables(pool), tokio::spawn).delay(Duration::ZERO);
        Json(schema.execute(request.data(loader)).await)
    };
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port))
        .await?
        .tap_io(|stream| _ = stream.set_nodelay(true));
    Ok(axum::serve(listener, Router::new().route("/graphql", post(answer))).await?)
}
