select count(*), count(pay), sum(pay), avg(pay), min(name), max(hired) from emp;
select count(*), sum(a), max(b) from nothing;
select a, count(*) from nothing group by a;
select max(id) from emp;
select min(id) from emp where pay = 200;
select max(dept) from emp;
select max(pay) from emp where dept = 2;
select min(pay) from emp where dept = 2;
select dept, count(*), sum(pay) from emp group by dept;
select dept + 1, sum(pay) * 2 from emp group by dept + 1;
select dept + 1 from emp group by dept + 2;
select dept + 2, count(*) from emp group by dept + 2;
select dept as d, count(*) from emp group by d having count(*) > 1 and dept < 2;
select dept, pay, count(*) from emp group by 1, 2;
select dept, pay, count(*) from emp group by (dept, pay);
select case dept % 2 when 1 then 'odd' end, count(*) from emp group by case dept % 2 when 1 then 'odd' end;
select pay from emp group by dept;
select d.name, count(e.id) from dept d left join emp e on e.dept = d.id group by d.id;
select 1 from emp having count(*) > 100;
select 1 from emp having true;
select count(*) from emp group by 1;
select id from emp group by 5;
select id from emp where count(*) > 1;
select sum(count(*)) from emp;
select count() from emp;
select abs(distinct 1);
select count(distinct pay), sum(distinct pay), count(*) filter (where pay = 200) from emp;
select dept, count(distinct pay), string_agg(name, ',' order by id desc), array_agg(distinct pay order by pay desc)
  from emp group by dept;
select array_agg(distinct pay order by id) from emp;
select dept, (select name from dept where id = emp.dept) from emp group by dept;
select (select emp.pay) from emp group by dept;
select abs(dept) in (select id from dept) from emp group by abs(dept);
select * from (select dept, count(*) n from emp group by dept) s where dept = 1 or n = 1;
select * from (select dept, count(*) n from emp group by dept) s where dept = 1;
select * from (select count(*) n from emp) s where false;
select distinct a, b from pairs;
select distinct pay from emp order by pay desc;
select distinct pay from emp order by id;
select distinct on (dept) dept, name from emp order by dept, id desc;
select distinct on (dept) name from emp order by id;
select name from emp order by pay desc nulls last, id;
select name as id from emp order by id;
select id, name from emp order by 2, 1;
select id, name from emp order by 1, 2;
select id from emp order by 3;
select id from emp order by 'a';
select id a, pay a from emp order by a;
select dept from emp group by dept order by count(*) desc, dept;
select id from emp order by -id limit 2 offset 1;
select id from emp order by id limit null offset 6;
select id from emp limit 0;
select id from emp limit -1;
select id from emp offset -1;
select id from emp limit id;
select pay from emp order by pay fetch first 2 rows with ties;
select * from (select id from emp order by id limit 3) s where id > 1;
select id, row_number() over (order by id desc), rank() over w, dense_rank() over w, percent_rank() over w,
  cume_dist() over w from emp window w as (partition by dept order by pay);
select id, sum(pay) over (), sum(pay) over (order by pay), count(*) filter (where id > 2) over (partition by pay) from emp;
select id, lag(name) over w, lead(pay, 2, 0) over w, lag(id, boss) over w, ntile(3) over w from emp window w as (order by id);
select id, first_value(id) over w, last_value(id) over w, nth_value(id, 3) over w, sum(id) over w
  from emp window w as (order by id rows between 1 preceding and 2 following);
select id, sum(id) over (order by id rows between 3 preceding and 2 preceding),
  count(*) over (order by pay groups between 1 preceding and current row),
  max(id) over (order by pay range between current row and unbounded following) from emp;
select id, count(*) over (w order by id) from emp window w as (partition by dept);
select dept, sum(sum(pay)) over (order by dept) from emp group by dept;
select * from (select id, rank() over (order by id) r from emp) s where id > 5;
select rank() from emp;
select abs(id) over () from emp;
select id from emp where rank() over () = 1;
select rank() over nosuch from emp;
select sum(id) over (order by id rows -1 preceding) from emp;
select pay, row_number() over w, rank() over w, dense_rank() over w from emp window w as (partition by dept order by pay);
select row_number() over (), rank() over () from emp;
select n % 5, sum(count(*)) over (order by n % 5 desc range 1 preceding)
from generate_series(1, 12) n group by 1;
select count(*) over (order by t range between '2 hours' preceding and '2 hours' following), t
from (values (time '00:30'), ('02:00'), ('23:30'), (null)) v (t);
select n, count(*) over (order by n range between current row and 9 following)
from (values (9223372036854775807), (9223372036854775800), (1)) v (n);
select count(*) over (order by n range -1 preceding) from generate_series(1, 2) n;
select count(*) over (order by n range null preceding) from generate_series(1, 2) n;
select count(*) over (order by n range 1.5 preceding) from generate_series(1, 2) n;
select count(*) over (order by n::text range 1 preceding) from generate_series(1, 2) n;
select count(*) over (range 1 preceding) from generate_series(1, 2) n;
create table edges as select n, n::float8 as f
from unnest('{-inf,-1,0,2,inf,nan,null}'::numeric[]) n;
select n, count(*) over (order by n range between 'inf' preceding and 'inf' following),
count(*) over (order by f desc range between 'inf' preceding and 'inf' following),
count(*) over (order by f range between 'inf' preceding and 'inf' preceding),
count(*) over (order by n desc nulls last range between 'inf' following and 'inf' following),
count(*) over (order by f range between 1 preceding and 2 following) from edges;
select count(*) over (order by n range 'nan' preceding) from edges;
select count(*) over (order by f range 'nan' preceding) from edges;
drop table edges;
select sum(random()) = sum(random()) from generate_series(1, 3);
select a = b from (select sum(random()) over () a, sum(random()) over () b) s;
select count(*) from (select distinct sum(random()) from generate_series(1, 3) order by sum(random())) s;
