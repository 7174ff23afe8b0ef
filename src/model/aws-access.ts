import * as z from 'zod';
import { normalUrl } from './driver-parts.js';
import { httpUrl, plainText } from './schema-parts.js';
import { orSecret, type Revealed } from './secret-text.js';

/* The keys that say where AWS is and whom to act as, for every driver and source that calls it. */

const credential = orSecret(plainText.min(1)).optional();

export const awsAccess = {
  /** It becomes part of a host name. */
  region: z.string().regex(/^[a-z]{2,8}(-[a-z0-9]{1,20}){2,4}$/, 'must be a region such as eu-west-1'),
  endpoint: orSecret(httpUrl).optional(),
  access_key_id: credential,
  secret_access_key: credential,
  session_token: credential,
  role_arn: z
    .string()
    .regex(
      /^arn:[a-z-]+:iam::\d{12}:role\/[!-~]{1,576}$/,
      "must be a role's ARN, as arn:aws:iam::123456789012:role/NAME",
    )
    .optional(),
  external_id: credential,
};

type AccessSpec = z.output<z.ZodObject<typeof awsAccess>>;
export type AwsAccess = Revealed<AccessSpec>;

export const AWS_NOTES = {
  region: 'The AWS region, such as eu-west-1.',
  endpoint: "One address in place of all of AWS's own, for a gateway or an emulator.",
  access_key_id: "With it, none of the server's own AWS credentials is used.",
  secret_access_key: "That key's secret.",
  session_token: 'For a temporary key.',
  role_arn: 'A role to assume.',
  external_id: "The external ID that the role's trust policy asks for.",
};

const NEEDS = [
  ['access_key_id', 'secret_access_key'],
  ['secret_access_key', 'access_key_id'],
  ['session_token', 'access_key_id'],
  ['external_id', 'role_arn'],
] as const;

export function checkAwsAccess(spec: AccessSpec, context: z.RefinementCtx): void {
  for (const [key, needed] of NEEDS)
    if (spec[key] !== undefined && spec[needed] === undefined)
      context.addIssue({ code: 'custom', path: [key], message: `needs ${needed}` });
}

export function awsPower({ access_key_id }: AccessSpec): string | undefined {
  return access_key_id === undefined ? "uses the server's own AWS credentials" : undefined;
}

/** Of a target's address. A name means something else in another account, and a role says which that is. */
export function awsAddress({ region, endpoint, role_arn }: AccessSpec): Record<string, unknown> {
  return { region, endpoint: normalUrl(endpoint), role_arn: role_arn?.split(':')[4] };
}
