/** InfluxQL knows no buckets. InfluxDB 2 takes the bucket `db/rp` for the database `db` and its retention policy `rp`. */
export function splitBucket(name: string): { db: string; rp?: string } {
  const slash = name.indexOf('/');
  return slash < 0 ? { db: name } : { db: name.slice(0, slash), rp: name.slice(slash + 1) };
}
