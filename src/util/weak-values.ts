/** A map that keeps each value for only as long as something else holds it. */
export class WeakValues<Value extends object> {
  private readonly values = new Map<string, WeakRef<Value>>();
  private readonly collected = new FinalizationRegistry<string>((key) => {
    if (!this.get(key)) this.values.delete(key);
  });

  get(key: string): Value | undefined {
    return this.values.get(key)?.deref();
  }

  /** Returns `value`. */
  add(key: string, value: Value): Value {
    this.values.set(key, new WeakRef(value));
    this.collected.register(value, key);
    return value;
  }
}
