create table receipts (
    order_id bigint primary key references orders on delete cascade,
    total numeric(12, 2) not null,
    sent_at timestamptz not null default now()
);
