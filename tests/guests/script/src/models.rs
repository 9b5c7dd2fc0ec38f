//! Uses of `derive(Model)`. The tests create the tables, and judge what is left in them.

use serde::Serialize;
use serde_json::{Value, json};
use txhost_sdk::prelude::*;

use crate::typed::outcome;

#[derive(Clone, Default, Model, Serialize)]
#[db(table = "Account", schema = "bank")]
struct Account {
    #[db(key, generated)]
    id: i64,
    #[db(column = "user")]
    owner: String,
    note: Option<String>,
    balance: i32,
    #[db(generated)]
    doubled: i32,
    #[db(version)]
    version: i32,
}

pub async fn life_cycle() -> Result<Value> {
    let session = db::session();
    let named = |owner: &str| Account {
        owner: owner.into(),
        note: Some("new".into()),
        balance: 5,
        doubled: -1,
        ..Account::default()
    };
    let mut ada = session.add(&named("ada")).await?;
    let others = session.add_all(&[named("bob"), named("cy")]).await?;
    let (added, mut stale) = (json!(ada), ada.clone());

    let before = session.state()?.statements;
    session.update(&mut ada, |ada| (ada.balance, ada.doubled) = (5, 0)).await?;
    let sent_for_no_change = session.state()?.statements - before;
    // An update that wrote the whole row would undo this.
    session
        .execute(r#"update bank."Account" set "user" = 'ada l' where id = $1"#, (ada.id,))
        .await?;
    session.update(&mut ada, |ada| (ada.balance, ada.note) = (6, None)).await?;

    let lost = [
        outcome(session.update(&mut stale.clone(), |stale| stale.balance = 99).await),
        outcome(session.merge(&stale).await),
        outcome(session.delete(&stale).await),
    ];
    session.refresh(&mut stale).await?;
    session.merge(&Account { balance: 7, ..others[0].clone() }).await?;
    session.merge(&Account { id: 999, ..named("di") }).await?;
    session.delete(&others[1]).await?;
    let deleted = session.get::<Account>(others[1].id).await?;
    Ok(
        json!({ "added": added, "sent_for_no_change": sent_for_no_change, "lost": lost, "refreshed": stale, "deleted": deleted }),
    )
}

pub async fn increment_under_lock() -> Result<Value> {
    let mut account = db::session()
        .get_for_update::<Account>(1)
        .await?
        .ok_or_else(|| Error::not_found("no account"))?;
    db::session().update(&mut account, |account| account.balance += 1).await?;
    Ok(json!({}))
}

#[derive(Model, Serialize)]
#[db(table = "shelves")]
struct Shelf {
    #[db(key)]
    room: String,
    #[db(key)]
    number: i32,
}

#[derive(Model, Serialize)]
#[db(table = "books")]
struct Book {
    #[db(key)]
    title: String,
    #[db(belongs_to = Shelf)]
    room: String,
    #[db(belongs_to = Shelf)]
    shelf: i32,
}

pub async fn composite_keys() -> Result<Value> {
    let session = db::session();
    let shelf = |room: &str, number| Shelf { room: room.into(), number };
    let book =
        |title: &str, room: &str, shelf| Book { title: title.into(), room: room.into(), shelf };
    session.add_all(&[shelf("a", 1), shelf("a", 2), shelf("b", 2)]).await?;
    session.merge(&shelf("a", 1)).await?;
    session.merge(&shelf("c", 3)).await?;
    session
        .add_all(&[book("y", "a", 1), book("x", "a", 1), book("w", "a", 2), book("z", "a", 2)])
        .await?;
    session.merge(&book("z", "b", 2)).await?;

    let before = session.state()?.statements;
    let families: Vec<Vec<Book>> =
        session.children(&[shelf("b", 2), shelf("c", 3), shelf("a", 1), shelf("b", 2)]).await?;
    let statements = session.state()?.statements - before;
    let titles: Vec<Vec<_>> =
        families.iter().map(|books| books.iter().map(|book| &book.title).collect()).collect();
    let found = session.get::<Shelf>(("a".to_owned(), 2)).await?;
    Ok(
        json!({ "titles": titles, "statements": statements, "found": found, "missing": outcome(session.delete(&shelf("z", 9)).await) }),
    )
}
