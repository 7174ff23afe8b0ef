/** Sets the count, pins, pauses and protects, and remembers what it has asked for. */
export class Operator {
  private readonly overrides = [];

  constructor(private readonly world) {}

  act({ kind, to, only, for: length }) {
    const { now } = this.world.time;
    const override = { kind, to, only, at: now, since: now, until: now + length };
    const pin = this.overrides.findLast((each) => each.kind === 'pin');
    // A count that is set by hand moves a pin that is in force.
    if (kind !== 'set_instances') this.overrides.push(override);
    else if (pin) this.overrides.push({ ...pin, to, at: now });
    const { server } = this.world;
    this.world.promptness.noteRequest(kind === 'pause' ? undefined : to);
    this.world.attempt(
      kind === 'pause' ? server.pause(only, length) : server.setInstances(to, kind === 'pin' ? length : undefined),
    );
  }

  /** It is refused for a machine that the server no longer has in its count. */
  protect({ machine, for: length }) {
    const asking = machine && this.world.server.protect(machine.name, length);
    if (asking)
      this.world.attempt(asking.then((granted) => granted && this.world.removals.noteProtection(machine, length)));
  }

  /** The pin or pause that is surely in force. */
  overrideAt(kind: string, time: number, direction?: string) {
    const found = this.overrides.findLast(
      (each) => each.kind === kind && each.at < time && (!direction || (each.only ?? direction) === direction),
    );
    return found && time < found.until - 1 && !this.world.steppedUnseen(found.since) ? found : undefined;
  }

  /** Whether a pin or pause, or one of that kind, may be in force. */
  mayBeOverridden(kind?: string) {
    return this.overrides.some(
      (each) =>
        (kind ?? each.kind) === each.kind &&
        (this.world.time.now <= each.until + 1 || this.world.steppedUnseen(each.since)),
    );
  }
}
