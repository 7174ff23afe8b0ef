/* What a run counts. docs/simulation.md describes each. */

const SHOWN = ['silence', 'query', 'capacity', 'refusals', 'status', 'strangers', 'pin', 'pause'];

export const PROPERTIES = [
  ...[
    'scale_in',
    'scale_out',
    'bounds',
    'pin',
    'pause',
    'cooldown',
    'fallback',
    'drops',
    'doubled',
    'heal',
    'late_deltas',
  ],
  ...['not_killed', 'only_idle', 'idle_first', 'protected', 'drain_aside'],
  ...['settles', 'settles_under_quota', ...SHOWN.map((fault) => `shows_${fault}`)],
];

/** These widen the limits on a move, and are tried in this order. */
export const EXCUSES = ['late_samples', 'in_flight', 'silence_is_zero', 'unseen_fleet', 'lost_counts', 'impostor'];

export const EXEMPTIONS = [
  ...EXCUSES,
  'raced',
  'unknown_outcome',
  'unread_target',
  'changed_twice',
  'unseen_step',
  'phantoms',
  'leftovers',
  'refused_drain',
];
