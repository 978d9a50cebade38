create table countries (
  id serial primary key,
  code char(2) not null,
  name text not null,
  created_at timestamptz default now()
);

create table customers (
  id serial primary key,
  name text not null,
  email text not null,
  phone text,
  is_business boolean not null default false,
  created_at timestamptz default now()
);

create table addresses (
  id serial primary key,
  customer_id integer references customers,
  country_id integer references countries,
  street text not null,
  city text not null,
  postcode text,
  created_at timestamptz default now()
);

create table suppliers (
  id serial primary key,
  country_id integer references countries,
  name text not null,
  email text,
  lead_days integer,
  created_at timestamptz default now()
);

create table brands (
  id serial primary key,
  name text not null,
  website text,
  created_at timestamptz default now()
);

create table categories (
  id serial primary key,
  name text not null,
  slug text not null,
  position integer,
  created_at timestamptz default now()
);

create table products (
  id serial primary key,
  brand_id integer references brands,
  category_id integer references categories,
  name text not null,
  description text,
  price_cents integer not null,
  created_at timestamptz default now()
);

create table variants (
  id serial primary key,
  product_id integer references products,
  sku text not null,
  colour text,
  weight_grams integer,
  created_at timestamptz default now()
);

create table images (
  id serial primary key,
  product_id integer references products,
  path text not null,
  caption text,
  created_at timestamptz default now()
);

create table reviews (
  id serial primary key,
  product_id integer references products,
  customer_id integer references customers,
  rating integer not null,
  body text,
  created_at timestamptz default now()
);

create table warehouses (
  id serial primary key,
  country_id integer references countries,
  name text not null,
  capacity integer,
  created_at timestamptz default now()
);

create table stock_levels (
  id serial primary key,
  warehouse_id integer references warehouses,
  variant_id integer references variants,
  quantity integer not null,
  created_at timestamptz default now()
);

create table purchases (
  id serial primary key,
  supplier_id integer references suppliers,
  variant_id integer references variants,
  quantity integer not null,
  due_on date,
  created_at timestamptz default now()
);

create table coupons (
  id serial primary key,
  code text not null,
  percent integer not null,
  expires_on date,
  created_at timestamptz default now()
);

create table orders (
  id serial primary key,
  customer_id integer references customers,
  coupon_id integer references coupons,
  status text not null,
  note text,
  created_at timestamptz default now()
);

create table order_lines (
  id serial primary key,
  order_id integer references orders,
  variant_id integer references variants,
  quantity integer not null,
  price_cents integer not null,
  created_at timestamptz default now()
);

create table payments (
  id serial primary key,
  order_id integer references orders,
  method text not null,
  amount_cents integer not null,
  details jsonb,
  created_at timestamptz default now()
);

create table refunds (
  id serial primary key,
  payment_id integer references payments,
  amount_cents integer not null,
  reason text,
  created_at timestamptz default now()
);

create table carriers (
  id serial primary key,
  name text not null,
  is_active boolean not null default true,
  created_at timestamptz default now()
);

create table shipments (
  id serial primary key,
  order_id integer references orders,
  carrier_id integer references carriers,
  tracking_code text,
  delivered_on date,
  created_at timestamptz default now()
);

insert into products (name, price_cents) select 'Product ' || n, n * 100 from generate_series(1, 100) n;
