/** Cloudify's error codes, with the HTTP status of each. */
export const ERROR_STATUS = {
  bad_parameters_error: 400,
  invalid_document_error: 400,
  invalid_blueprint_error: 400,
  missing_required_deployment_input_error: 400,
  unknown_deployment_input_error: 400,
  unknown_deployment_secret_error: 400,
  functions_evaluation_error: 400,
  deployment_outputs_evaluation_error: 400,
  deployment_plugin_not_found: 400,
  dependent_exists_error: 400,
  nonexistent_workflow_error: 400,
  existing_running_execution_error: 400,
  illegal_execution_parameters_error: 400,
  illegal_action_error: 400,
  no_such_include_field_error: 400,
  too_many_points_error: 400,
  outbound_refused_error: 400,
  unauthorized_error: 401,
  forbidden_error: 403,
  not_found_error: 404,
  method_not_allowed_error: 405,
  blueprint_in_use: 405,
  request_timeout_error: 408,
  conflict_error: 409,
  precondition_failed_error: 412,
  payload_too_large_error: 413,
  unsupported_content_type_error: 415,
  too_many_requests_error: 429,
  service_unavailable_error: 503,
  maintenance_mode_active: 503,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUS;

/** A refusal whose message is written for the user. */
export class TidemarkError extends Error {
  /** @param retryAfter Seconds after which asking again may help. */
  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly retryAfter?: number,
  ) {
    super(message);
  }
}

/** A refusal lists this many at most, so a reader need not look for more. */
export const MOST_PROBLEMS = 50;

export type KeyPath = readonly (string | number)[];

/** Something wrong or doubtful in an input, before it is placed in a file. */
export interface Finding {
  path: KeyPath;
  message: string;
}

export interface Problem {
  file: string;
  line?: number;
  /** The dotted key, such as `nodes.web.warmup`. */
  key?: string;
  message: string;
}

export function formatProblem({ file, line, key, message }: Problem): string {
  return `${file}${line === undefined ? '' : `:${line}`}: ${key ? `${key}: ` : ''}${message}`;
}

export class InvalidInputError extends TidemarkError {
  constructor(
    readonly problems: Problem[],
    code: ErrorCode = 'invalid_document_error',
  ) {
    super(code, problems.map(formatProblem).join('\n'));
  }
}

export function badParameter(message: string): never {
  throw new TidemarkError('bad_parameters_error', message);
}

/** Refuses a file for one fault that has no line. */
export function refuseFile(file: string, message: string, code?: ErrorCode): never {
  throw new InvalidInputError([{ file, message }], code);
}

export function messageOf(error: unknown): string {
  // A refused connection to a name with two addresses has an empty message of its own.
  if (error instanceof AggregateError && error.message === '') return messageOf(error.errors[0]);
  try {
    return String(error instanceof Error ? error.message : error);
  } catch {
    return 'something was thrown that has no text';
  }
}
