// Preloaded into a server. Once $KILL_PLAN holds "before 3" or "after 3", the server gets SIGKILL at its third transaction.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { Store } from '../../dist/bundle/store.js';

const { KILL_PLAN } = process.env;
const { change } = Store.prototype;
let plan = '';
let seen = 0;

function die() {
  rmSync(KILL_PLAN);
  process.kill(process.pid, 'SIGKILL');
}

Store.prototype.change = async function (...args) {
  const current = existsSync(KILL_PLAN) ? readFileSync(KILL_PLAN, 'utf8') : '';
  if (current !== plan) [plan, seen] = [current, 0];
  const turn = ++seen;
  if (plan === `before ${turn}`) die();
  const result = await change.apply(this, args);
  if (plan === `after ${turn}`) die();
  return result;
};
