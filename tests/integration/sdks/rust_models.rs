//! `derive(Model)`, through the cases in the script guest's `models.rs`.

use futures_util::future::join_all;

use crate::support::*;

const TABLES: &str = r#"create schema bank;
    create table bank."Account" (id bigint generated always as identity primary key,
        "user" text not null, note text, balance int not null,
        doubled int generated always as (2 * balance) stored, version int not null);
    create table shelves (room text, number int, primary key (room, number));
    create table books (title text primary key, room text, shelf int,
        foreign key (room, shelf) references shelves)"#;

#[tokio::test]
async fn a_model_is_added_updated_merged_refreshed_and_deleted() {
    let app = App::start().await;
    app.db.run(TABLES).await;
    let expected = json!({
        "added": {
            "id": 1,
            "owner": "ada",
            "note": "new",
            "balance": 5,
            "doubled": 10,
            "version": 0,
        },
        "sent_for_no_change": 0,
        "lost": ["lost-update", "lost-update", "lost-update"],
        "refreshed": {
            "id": 1,
            "owner": "ada l",
            "note": null,
            "balance": 6,
            "doubled": 12,
            "version": 1,
        },
        "deleted": null,
    });
    assert_eq!(app.run([typed("models")]).await.ok()[0], expected);
    let rows = app.db.run(r#"select a::text from bank."Account" a order by id"#).await;
    assert_eq!(rows, [r#"(1,"ada l",,6,12,1)"#, "(2,bob,new,7,14,1)", "(4,di,new,5,10,0)"]);
}

#[tokio::test]
async fn locked_models_lose_no_update() {
    let app = App::start().await;
    app.db.run(TABLES).await;
    app.run([typed("models")]).await.ok();
    for reply in join_all((0..20).map(|_| app.run([typed("model-lock")]))).await {
        reply.ok();
    }
    assert_eq!(app.db.number(r#"select balance from bank."Account" where id = 1"#).await, 26);
}

#[tokio::test]
async fn composite_keys_and_the_children_of_many_parents() {
    let app = App::start().await;
    app.db.run(TABLES).await;
    let expected = json!({
        "titles": [["z"], [], ["x", "y"], ["z"]],
        "statements": 1,
        "found": { "room": "a", "number": 2 },
        "missing": "no-row",
    });
    assert_eq!(app.run([typed("composite-models")]).await.ok()[0], expected);
    assert_eq!(
        app.db.run("select s::text from shelves s order by 1").await,
        ["(a,1)", "(a,2)", "(b,2)", "(c,3)"]
    );
}
