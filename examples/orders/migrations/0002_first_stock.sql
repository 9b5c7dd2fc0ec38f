insert into stock (sku, price, available)
values ('kettle', 39.90, 100), ('mug', 7.50, 500), ('teapot', 24.00, 5);
