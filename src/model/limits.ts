/** Limits on input, set well above real use. docs/configuration.md lists them. */
export const LIMITS = {
  documentBytes: 4 * 1024 * 1024,
  yamlDepth: 64,
  /** Counted with aliases expanded, so a few lines of YAML cannot stand for gigabytes. */
  yamlValues: 1_000_000,
  /** A mapping's keys can only be listed all at once, which holds the event loop. */
  mappingKeys: 50_000,
  /** Line ends, commas, colons, dashes and opening brackets. They are counted before parsing, which takes memory for each. */
  yamlMarks: 500_000,
  /** Both as sent and after decompression. */
  pushBytes: 32 * 1024 * 1024,
  /** Of all the pushes under way, as sent and decompressed together. */
  heldPushBytes: 128 * 1024 * 1024,
  pushesAtOnce: 5000,
  /** Seconds for which samples may wait their turn before new pushes are refused. */
  pushDelay: 1,
  /** For each listener. */
  connections: 10_000,
  /** One item of a JSON list, or one series of a remote write. */
  itemBytes: 1024 * 1024,
  lineBytes: 64 * 1024,
  nameLength: 512,
  labels: 256,
  /** Decoded at once: a whole OTLP request, or a piece of a remote write. */
  protobufMessages: 500_000,
  otlpJsonValues: 1_000_000,
  /** For each tenant, the labelled series whose last values are held to be added up. */
  summedSeries: 200_000,
  statsdSeries: 20_000,
  /** Timings and members of sets, between two flushes. */
  statsdValues: 500_000,
  nodesPerDeployment: 10_000,
  /** A policy counts once for each member of its group. */
  policiesPerDeployment: 50_000,
  policiesPerNode: 100,
  instancesPerNode: 10_000,
  instancesPerDeployment: 100_000,
  /** A blueprint's archive, both as sent and unpacked. */
  archiveBytes: 64 * 1024 * 1024,
  archiveFiles: 10_000,
  /** One instance's runtime properties, as JSON. */
  propertyBytes: 1024 * 1024,
  snapshotBytes: 512 * 1024 * 1024,
  snapshotUnpackedBytes: 2 * 1024 ** 3,
  /** In the embedded history, of all tenants and the whole retention. */
  storedSeries: 2_000_000,
  reportersPerNode: 20_000,
  samplesPerWindow: 100_000,
  /** Of all windows that hold more than 256 samples. */
  largeWindowBytes: 1024 ** 3,
  pointsPerQuery: 1_000_000,
  /** Seconds by which a sample's time may lead its arrival. */
  clockLead: 60,
} as const;
