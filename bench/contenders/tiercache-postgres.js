// The HTTP service with `createCache` and no eviction: its entries follow PostgreSQL.
import { createDefaultCache, importBuilt, usersIn } from './tiercache.js';

/** The SQL to run once the tables are made. */
export async function migration(spec) {
  const { changeLogSql } = await importBuilt(spec, 'postgres.js');
  return changeLogSql({ tables: ['users', 'orders'] });
}

export async function serve(spec, database) {
  const { followPostgres } = await importBuilt(spec, 'postgres.js');
  const cache = await createDefaultCache(spec);
  await followPostgres(cache, database.pool);
  return new (await usersIn(cache, spec, database))();
}
