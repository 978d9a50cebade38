create table items (id serial primary key, name text not null, stock integer not null);
insert into items (name, stock) select 'Item ' || n, n % 7 from generate_series(1, 100) n;
