create table bulk as select n, n % 7 as few, nullif(n * 37 % 5000, 11) as many, md5(n::text) as word
from generate_series(1, 6000) n;
select n from bulk order by word desc;
select md5(string_agg(word, '' order by few, word)) from bulk, generate_series(1, 8);
select few, md5(string_agg(word, ',' order by n)), count(distinct many), sum(n) from bulk group by 1;
select few, md5(array_agg(n)::text) from (select * from bulk order by word) s group by few;
select many, string_agg(word, ',' order by word), cardinality(array_agg(n)), max(word)
from bulk group by many having count(*) > 1;
select count(*) from (select distinct many, left(word, 2) from bulk) s;
select word from bulk except all select md5((n + 9)::text) from bulk;
select count(*) from (select word from bulk union select md5((n + 9)::text) from bulk) s;
select n from bulk where word not in (select md5((n + 20)::text) from bulk);
select (n + 4000, word) in (select many + 4000, word from bulk), many in (select n * 2 from bulk),
count(*) from bulk group by 1, 2;
select n - 1500 in (select many from bulk), count(*) from bulk group by 1;
select n, (select count(*) from bulk b where b.many = a.n and b.word > '8') from bulk a where n < 200;
select n from bulk a where n > 5800
and not exists (select from bulk b where b.word = md5((a.n + 5)::text));
select count(*), count(a.n), count(b.n), sum(a.n), max(b.word)
from (select * from bulk where n < 9) a full join bulk b on a.few / 7 = b.few / 7 and a.n * 700 < b.n;
select count(*), count(a.n), count(b.n), max(b.word)
from bulk a full join bulk b on a.n = case when b.n % 2 = 0 then 5 else b.many + 9 end;
select a.n, count(b.word), min(b.word) from (select * from bulk where n < 4) a
left join bulk b on b.n < a.n * 1000 - 1500 group by 1;
select n, lag(word, 2500) over w, lead(word, n % 3, word) over w, first_value(word) over w,
last_value(word) over w, sum(n) over w, ntile(7) over w, cume_dist() over w, rank() over w
from bulk window w as (order by word);
select n, max(word) over (order by n rows between 3 preceding and 2 following),
count(*) over (partition by n % 2 order by many groups between 1 preceding and 2 following),
percent_rank() over (partition by n % 2 order by many), sum(n) over () from bulk;
with recursive r (n) as (select 1 union select (n * m + 1) % 20011 from r, (values (2), (3)) v (m))
select count(*), sum(n) from r;
with recursive r (n) as (select 1 union select (n + 1) % 5000 from r) select count(*) from r;
update bulk set few = few from generate_series(0, 13) g where few = g % 7;
drop table bulk;
