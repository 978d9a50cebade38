create table records (id serial, created_at timestamp not null default now());
create table users (name text, email text, role text) inherits (records);
create table projects (name text, slug text, owner_id integer, archived boolean) inherits (records);
create table milestones (project_id integer, title text, due_on date) inherits (records);
create table labels (project_id integer, name text, colour text) inherits (records);
create table comments (ticket_id integer, author_id integer, body text) inherits (records);
create table tickets (
  project_id integer, title text, body text, state text, priority integer, tags text[]
) inherits (records);

insert into tickets (project_id, title, body, state, priority, tags)
select 1, 'Ticket ' || n, 'Steps to reproduce', 'open', n % 5 + 1, '{bug}' from generate_series(1, 100) n;
