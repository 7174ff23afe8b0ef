import type { ExecutionResource } from '../api/resources.js';
import type { ErrorCode, Problem } from '../util/errors.js';

/** The server's codes, and the client's own for what the server could not say. */
export type ApiErrorCode =
  | ErrorCode
  | 'internal_server_error'
  | 'connection_error'
  | 'certificate_error'
  | 'execution_failed'
  | 'execution_cancelled';

export class ApiError extends Error {
  override name = 'ApiError';
  /** The HTTP status, where the server answered. */
  readonly status: number | undefined;
  /** Where input was invalid, each fault with its place. */
  readonly problems: Problem[] | undefined;
  /** The whole reply. That of a push which was partly refused has the counts. */
  readonly body: unknown;

  constructor(
    message: string,
    readonly code: ApiErrorCode,
    answer?: { status?: number; body: { problems?: Problem[] } },
  ) {
    super(message);
    this.status = answer?.status;
    this.problems = answer?.body.problems;
    this.body = answer?.body;
  }
}

/** An execution that was waited for, and failed or was cancelled. */
export class ExecutionError extends ApiError {
  override name = 'ExecutionError';

  constructor(readonly execution: ExecutionResource) {
    const { workflow_id, status, error } = execution;
    super(
      `${workflow_id} ${error ? `failed: ${error}` : 'was cancelled'}`,
      status === 'failed' ? 'execution_failed' : 'execution_cancelled',
    );
  }
}

/** For `catch`: lets one kind of refusal go. */
export function ignoring(code: ApiErrorCode): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof ApiError && error.code === code)) throw error;
  };
}
