import type { Json } from '../../util/json.js';
import type { Metric, Part } from '../draft.js';
import type { Field } from '../field.js';
import { findObject, passBookkeeping } from '../hpa/objects.js';
import type { WorkloadReference } from '../targets.js';
import { toName } from '../writing.js';

export type Secret = { get_secret: string };
export type Text = string | Secret;

/** A trigger as a query. `keys` are for the policy that reads it. */
export interface Reading extends Pick<Metric, 'figure'> {
  query: Part;
  keys?: Part;
}

/** Thrown where a trigger asks for something that its source here cannot do. The trigger is then pushed. */
export class NoSource extends Error {}

/** One text of the parts, as a `concat` where some are secrets. */
export function joined(...parts: Text[]): Json {
  return parts.every((part) => typeof part === 'string') ? parts.join('') : { concat: parts.filter(Boolean) };
}

/** The capital tells it from a host's name. */
const VARIABLE = /^(?=[a-z\d_]*[A-Z])\w+$/;

/** The lists of a TriggerAuthentication, each with where its entries say that a value is. */
const STORES: [path: [string, ...string[]], where: string][] = [
  [['secretTargetRef'], 'the Secret'],
  [['configMapTargetRef'], 'the ConfigMap'],
  [['env'], "the workload's variable"],
  [['hashiCorpVault', 'secrets'], "Vault's"],
  [['azureKeyVault', 'secrets'], "Key Vault's"],
  [['awsSecretManager', 'secrets'], "Secrets Manager's"],
  [['gcpSecretManager', 'secrets'], "Secret Manager's"],
  [['boundServiceAccountToken'], 'a token of the service account'],
];

/**
 * A trigger's parameters, from its metadata, the workload's variables or a TriggerAuthentication. Only the metadata's
 * values are ever read. The others become secrets for the user to create.
 */
export class Parameters {
  readonly metadata: Field;
  private readonly reference: Field;
  private readonly authentication: Field | undefined;

  /** @param inlineVariables In KEDA's first API group, the metadata of a login or address names a variable. */
  constructor(
    trigger: Field,
    private readonly workload: WorkloadReference,
    objects: Field[],
    private readonly inlineVariables: boolean,
  ) {
    this.metadata = trigger.at('metadata');
    this.reference = trigger.at('authenticationRef');
    const name = this.reference.at('name').peek();
    const kind = String(this.reference.at('kind').peek() ?? 'TriggerAuthentication');
    this.authentication = typeof name === 'string' ? findObject(objects, kind, name, workload.namespace) : undefined;
  }

  /** Whether it refers to a TriggerAuthentication that is not among the files. */
  get isAuthenticationAbsent(): boolean {
    return this.reference.exists && !this.authentication;
  }

  /** For what is safe to show, such as a host or a user. */
  open(...names: string[]): Text | undefined {
    const field = this.metadata.first(...names);
    const isVariable = this.inlineVariables && VARIABLE.test(String(field?.peek()));
    if (field && isVariable) return this.variable(field);
    return field?.text() ?? this.elsewhere(names);
  }

  /** For a password or the like, which is not copied even where the metadata has it. */
  hidden(...names: string[]): Secret | undefined {
    const field = this.metadata.first(...names);
    return field ? this.withheld(field) : this.elsewhere(names);
  }

  /** A secret in place of something that the manifest spells out. */
  withheld(field: Field, part?: string): Secret {
    field.take();
    const what = part ? `the ${part} given here` : 'what is given here, or in the variable that it names';
    return this.secret(
      field,
      [this.workload.name, ...field.path.slice(-3, -2), part ?? String(field.path.at(-1))],
      what,
    );
  }

  /** For a parameter that must have a value. */
  needed<Value>(name: string, value: Value | undefined): Value | Secret {
    if (value !== undefined) return value;
    if (!this.isAuthenticationAbsent) throw new NoSource(`it has no ${name}`);
    const owner = this.reference.at('name').text();
    this.reference.at('kind').take();
    return this.secret(this.reference, [owner, name], `the "${name}" of ${owner}, which is not among the files`);
  }

  /** Refuses logins that no source has. */
  checkLogin(): void {
    const identity = this.authentication?.at('spec', 'podIdentity', 'provider').peek();
    if (identity !== undefined && identity !== 'none') throw new NoSource("it logs in with the pod's cloud identity");
    if (this.entry(['cert'])) throw new NoSource('it logs in with a client certificate');
    const unsafe = this.metadata.at('unsafeSsl');
    if (unsafe.flag()) unsafe.note('certificates are always checked here; give the query a "ca" if it needs one');
  }

  private variable(field: Field): Secret {
    const name = field.text();
    return this.secret(field, [this.workload.name, name], `the workload's variable ${name}`);
  }

  private entry(names: string[]): [entry: Field, where: string] | undefined {
    for (const [path, where] of STORES)
      for (const entry of this.authentication?.at('spec', ...path).items() ?? [])
        if (names.some((name) => name === entry.at('parameter').peek())) return [entry, where];
    return undefined;
  }

  private elsewhere(names: string[]): Secret | undefined {
    const variable = this.metadata.first(...names.map((name) => `${name}FromEnv`));
    if (variable) return this.variable(variable);
    const [entry, where] = this.entry(names) ?? [];
    if (!entry || !this.authentication) return undefined;
    passBookkeeping(this.authentication);
    this.authentication.at('metadata').pass('namespace');
    for (const field of [this.reference.at('name'), this.reference.at('kind'), entry.at('parameter')]) field.take();
    const place = ['name', 'id', 'path', 'serviceAccountName', 'key', 'secretKey'].flatMap(
      (key) => entry.at(key).given?.text() ?? [],
    );
    return this.secret(entry, place, `${where} ${place.join(', key ')}`);
  }

  private secret(origin: Field, parts: (string | number)[], what: string): Secret {
    // Secrets belong to a whole tenant, which may span namespaces.
    const key = toName([this.workload.namespace ?? [], ...parts].flat().join('.'), 'secret');
    origin.note(`run "tidemark secrets create ${key}" with ${what}`);
    return { get_secret: key };
  }
}
