-- The tables that the other files read.
create table dept (id int primary key, name text not null, budget numeric(10, 2), code char(3));
create table emp (id int primary key, dept int, name varchar(20), pay bigint, boss int, hired date);
create index emp_dept_pay on emp (dept, pay desc);
create table pairs (a int, b int);
create table nothing (a int, b text);
insert into dept values (1, 'sales', 1000.5, 'S'), (2, 'works', 250, 'WK'), (3, 'empty', null, null);
insert into emp values (1, 1, 'ann', 300, null, '2020-01-01'), (2, 1, 'bob', 200, 1, '2021-06-30'),
  (3, 2, 'cy', 200, 1, null), (4, 2, 'dee', null, 3, '2019-02-28'), (5, null, 'ed', 100, 3, null),
  (6, 9, null, 300, 5, '2020-01-01'), (7, 1, '', 200, 2, '2022-12-31');
insert into pairs values (1, 1), (1, 1), (1, 2), (2, null), (null, 2), (null, null), (3, 3);
