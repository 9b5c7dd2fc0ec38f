create table stock (
    sku text primary key,
    price numeric(10, 2) not null check (price >= 0),
    available integer not null check (available >= 0)
);

create table orders (
    id bigint generated always as identity primary key,
    customer text not null,
    note text,
    version integer not null default 0,
    placed_at timestamptz not null default now()
);

create table order_lines (
    order_id bigint not null references orders on delete cascade,
    sku text not null references stock,
    quantity integer not null check (quantity > 0),
    price numeric(10, 2) not null,
    primary key (order_id, sku)
);
