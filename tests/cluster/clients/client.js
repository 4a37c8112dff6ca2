// Debian's node-pg against the URL in the first argument, for test_drivers.py.
'use strict';
const assert = require('assert').strict;
const { Pool } = require('pg');
const Cursor = require('pg-cursor');

async function main() {
  const pool = new Pool({ connectionString: process.argv[2], max: 3 });
  await pool.query(`create table node (id serial primary key, name text unique, data bytea,
                                       at timestamptz, price numeric(8, 2), sold boolean)`);

  const row = { name: "Zoë's", data: Buffer.from([0, 255]), at: new Date(1e12 + 5),
                price: '12.50', sold: true };
  const insert = { name: 'insert', text: `insert into node (name, data, at, price, sold)
                                          values ($1, $2, $3, $4, $5) returning *` };
  assert.deepEqual((await pool.query(insert, Object.values(row))).rows, [{ id: 1, ...row }]);
  await assert.rejects(pool.query('insert into node (name) values ($1)', [row.name]),
                       { code: '23505' });
  await Promise.all([...Array(24).keys()].map(
    n => pool.query('insert into node (name) values ($1)', [`name ${n}`])));

  const db = await pool.connect();
  await db.query('begin');
  assert.equal((await db.query('delete from node where name = any($1)',
                               [['name 1', 'name 2']])).rowCount, 2);
  await db.query('rollback');

  const cursor = db.query(new Cursor('select id from node where id > $1', [0]));
  for (const count of [10, 10, 5, 0])
    assert.equal((await cursor.read(10)).length, count);
  db.release();
  await pool.end();
  console.log('done');
}

main().catch(error => {
  console.error(error);
  process.exit(1);
});
