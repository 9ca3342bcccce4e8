//! Two costs that are shown against their own baselines: a deep page, and a large insert.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use sqlx::{Connection, Executor, PgConnection};

use crate::Outcome;
use crate::load::Http;

const INSERTED_ROWS: i32 = 10_000;

/// The median time of each of two things, done turn about.
async fn medians(rounds: usize, mut run: impl AsyncFnMut(usize) -> Outcome<Duration>) -> Outcome<[f64; 2]> {
    let mut times = [Vec::new(), Vec::new()];
    for turn in 0..2 * rounds {
        times[turn % 2].push(run(turn % 2).await?);
    }
    Ok(times.map(|mut times| times.select_nth_unstable(rounds / 2).1.as_secs_f64() * 1e3))
}

async fn timed<T>(work: impl Future<Output = Outcome<T>>) -> Outcome<Duration> {
    let began = Instant::now();
    work.await.map(|_| began.elapsed())
}

pub async fn deep_page(port: u16) -> Outcome<()> {
    let mut http = Http::connect(port).await?;
    for order in ["id", "year"] {
        let page = |first: u32, after: &Value| {
            let query = format!(
                "query($c: String) {{ c: booksConnection(first: {first}, after: $c, orderBy: {order}) {{ nodes {{ id title }} pageInfo {{ endCursor }} }} }}"
            );
            json!({"query": query, "variables": {"c": after}}).to_string()
        };
        let mut cursor = Value::Null;
        for _ in 0..300 {
            cursor = serde_json::from_slice::<Value>(&http.post(&page(1000, &cursor)).await?)?["data"]["c"]["pageInfo"]["endCursor"].take();
        }
        let pages = [page(100, &Value::Null), page(100, &cursor)];
        let [first, deep] = medians(500, async |which| timed(http.post(&pages[which])).await).await?;
        println!(
            "100 rows by {order}: the first page {first:.2} ms, the page after row 300,000 {deep:.2} ms ({:.2}x)",
            deep / first
        );
    }
    Ok(())
}

/// First into a table that has nothing but its key, where the database has least to do.
pub async fn large_inserts(port: u16, url: &str) -> Outcome<()> {
    large_insert(port, url, "with only a primary key").await?;
    let link = "alter table note add foreign key (book) references book; create index on note (book)";
    PgConnection::connect(url).await?.execute(link).await?;
    large_insert(port, url, "with a foreign key and its index").await
}

async fn large_insert(port: u16, url: &str, table: &str) -> Outcome<()> {
    let mut http = Http::connect(port).await?;
    let mut connection = PgConnection::connect(url).await?;
    let ids: Vec<i32> = (0..INSERTED_ROWS).collect();
    let (texts, books): (Vec<_>, Vec<_>) =
        ids.iter().map(|id| (format!("Note number {id}"), 1 + id * 37)).unzip();
    let notes: Vec<_> = ids
        .iter()
        .zip(&texts)
        .zip(&books)
        .map(|((id, text), book)| json!({"id": id, "text": text, "book": book}))
        .collect();
    let body = json!({"query": "mutation($notes: [Note_create!]!) { createNotes(input: $notes) { id } }", "variables": {"notes": notes}}).to_string();
    let insert = async |which| {
        connection.execute("truncate note").await?;
        let plain = sqlx::query("insert into note select * from unnest($1::int[], $2::text[], $3::int[])")
            .bind(&ids)
            .bind(&texts)
            .bind(&books);
        if which == 0 {
            timed(async { Ok(plain.execute(&mut connection).await?) }).await
        } else {
            timed(http.post(&body)).await
        }
    };
    let [plain, ours] = medians(31, insert).await?;
    println!(
        "{INSERTED_ROWS} new rows, {table}: a plain insert {plain:.1} ms, createNotes {ours:.1} ms ({:.2}x the speed)",
        plain / ours
    );
    Ok(())
}
