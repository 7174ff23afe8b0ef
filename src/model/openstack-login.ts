/* What Keystone needs to give a token, by the names that clouds.yaml has for it. */

export const LOGIN_KEYS = [
  'auth_url',
  'application_credential_id',
  'application_credential_name',
  'application_credential_secret',
  'username',
  'user_id',
  'user_domain_name',
  'user_domain_id',
  'password',
  'project_name',
  'project_id',
  'project_domain_name',
  'project_domain_id',
] as const;

export type Login<Value = string> = Partial<Record<(typeof LOGIN_KEYS)[number], Value>>;

function isApplication(login: Login<unknown>): boolean {
  return LOGIN_KEYS.some((key) => key.startsWith('application_') && login[key] !== undefined);
}

/** Says which key is missing, if any is. */
export function lackOf(login: Login<unknown>): string | undefined {
  const user = ['username', 'user_id'] as const;
  const needs: (readonly (keyof Login)[])[] = isApplication(login)
    ? [
        ['application_credential_secret'],
        ['application_credential_id', 'application_credential_name'],
        ...(login.application_credential_id === undefined ? [user] : []),
      ]
    : [['password', 'application_credential_secret'], user, ['project_name', 'project_id']];
  const lacking = [['auth_url'] as const, ...needs].find((keys) => keys.every((key) => login[key] === undefined));
  return lacking && `needs ${lacking.join(' or ')}`;
}

function named(id?: string, name?: string, domainId?: string, domainName?: string): object {
  const domain = domainId === undefined && domainName ? { name: domainName } : { id: domainId ?? 'default' };
  return id === undefined ? { name, domain } : { id };
}

/** The body of a request for a token. An application credential has its project, and Keystone refuses to be told one. */
export function tokenRequest(login: Login): object {
  const user = named(login.user_id, login.username, login.user_domain_id, login.user_domain_name);
  if (isApplication(login)) {
    const { application_credential_id: id, application_credential_name: name } = login;
    const secret = login.application_credential_secret;
    const application_credential = id === undefined ? { name, user, secret } : { id, secret };
    return { auth: { identity: { methods: ['application_credential'], application_credential } } };
  }
  const project = named(login.project_id, login.project_name, login.project_domain_id, login.project_domain_name);
  const password = { user: { ...user, password: login.password } };
  return { auth: { identity: { methods: ['password'], password }, scope: { project } } };
}
