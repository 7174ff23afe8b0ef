/** Each part's file and function. The function takes what follows the colons in `name:a:b`, and returns lines of text. */
export const PARTS = {
  influx: ['ingest.mjs', 'influx'],
  graphite: ['ingest.mjs', 'graphite'],
  'remote-write': ['ingest.mjs', 'remoteWrite'],
  'influx-history': ['ingest.mjs', 'influxHistory'],
  evaluation: ['evaluation.mjs', 'evaluation'],
  scale: ['scale.mjs', 'scale'],
  burst: ['burst.mjs', 'burst'],
  startup: ['startup.mjs', 'startup'],
  reaction: ['reaction.mjs', 'reaction'],
  topology: ['topology.mjs', 'topology'],
  backtest: ['backtest.mjs', 'backtest'],
  console: ['console.mjs', 'webConsole'],
  polls: ['polls.mjs', 'polls'],
  stalls: ['stalls.mjs', 'stalls'],
  soak: ['soak.mjs', 'soak'],
};
