/* Each takes one safety rule out of the source as it is bundled. An edit is `[text, replacement]`. */

export const MUTATIONS = [
  {
    name: 'stranger',
    rule: 'A stranger never stands for the node',
    edits: [
      ['return strangers.objection(host, this.clock.monotonic());', 'return undefined;'],
      [
        'if (this.shape.state.count > 0 && this.instancesSend(rule, now))',
        'if (!this.whole.windowOf(rule)?.isFresh(now) && this.instancesSend(rule, now))',
      ],
    ],
  },
  {
    name: 'failed_query',
    rule: 'A failed query never lowers a count',
    edits: [['if (!polls || polls.isEmpty) return others;', 'return others;']],
  },
  {
    name: 'prometheus_warnings',
    rule: "An answer with Prometheus's `warnings` is partial",
    edits: [['[valueIn(answer)], partial: inPart(partialIn(answer))', '[valueIn(answer)]']],
  },
  {
    name: 'influx_partial',
    rule: "An answer with InfluxDB's `partial` is partial",
    edits: [['const partial = partialIn(results[0]);', 'const partial = undefined;']],
  },
  {
    name: 'zero_is_silence',
    rule: '`missing: zero` stands for the silence alone',
    edits: [["if (reading.kind === 'value' || rule.missing !== 'zero') return observed;", 'return observed;']],
  },
  {
    name: 'guard',
    rule: 'A guard on scale-in is closed while an instance lacks a value',
    edits: [["open && (direction === 'out' || mayLower)", 'open']],
  },
  {
    name: 'order_once',
    rule: 'Capacity is ordered once, and replaced at most once',
    edits: [
      [
        'if (absences.length === 0) return needed(load, count);',
        "const silent = absences.filter((each) => each.status !== 'settling' && !each.countsAsZero).length; return silent + needed(load, count - silent);",
      ],
      ['if (outstanding <= step)', 'if (true)'],
    ],
  },
  {
    name: 'capacity_missing',
    rule: 'Capacity that does not come is reported',
    edits: [["capacity_missing: has('capacity_missing'),", 'capacity_missing: false,']],
  },
  {
    name: 'drop_at_once',
    rule: 'What never came is dropped in one step',
    edits: [
      ['return Math.max(empty, shortage?.overdue ? shortage.places : 0);', 'return 0;'],
      ['Math.max(replaced, onOrder, kept)', 'Math.max(replaced, kept, base + absences.filter(isPending).length)'],
    ],
  },
  {
    name: 'surplus_reporters',
    rule: "Never more reporters' worth than the count",
    edits: [['if (valued.length > this.count)', 'if (false)']],
  },
  {
    name: 'expected_count',
    rule: 'A change that finds another count adopts it',
    edits: [['if (expected !== undefined) return { ...recorded, expected };', '']],
  },
  {
    name: 'count_without_pods',
    rule: 'The count is adopted even if pods cannot be listed',
    edits: [
      ['throw error;\n      return { count, ready: undefined, listFailure: error };', 'throw error; throw error;'],
    ],
  },
  {
    name: 'unready_pods',
    rule: 'Pods that have been ready count toward scale-out',
    edits: [
      [
        'const raising = raisingValue(observed, count);',
        "const raising = standing === 'unready' ? undefined : raisingValue(observed, count);",
      ],
    ],
  },
  {
    name: 'summed_counters',
    rule: "A sum of counters adds up each series' increases",
    edits: [
      [
        'else this.addCounter(member, term, from, liveChange);',
        'else this.count(from, term.value - (member.value ?? 0), liveChange);',
      ],
    ],
  },
  {
    name: 'late_delta',
    rule: 'A late delta is counted or reported',
    edits: [['timed && member.deltas?.some((each) => each[0] === time && each[1] === value)', 'time <= member.time']],
  },
  {
    name: 'quoted_newline',
    rule: 'Lines end only outside strings',
    edits: [['if (!bytes.subarray(start, firstEnd).includes(QUOTE)) return firstEnd;', 'return firstEnd;']],
  },
  {
    name: 'keep_started',
    rule: "A policy's scale-out keeps what started",
    edits: [['keepStarted && rollback === undefined', 'false']],
  },
  {
    name: 'restore_pin',
    rule: 'A pinned count is restored',
    edits: [['live && (pinned !== state.count || state.uncertain) ? pinned : undefined', 'undefined']],
  },
  {
    name: 'schedule_min',
    rule: "A schedule's `min` applies during a cooldown",
    edits: [['least > state.count ? least : undefined', 'undefined']],
  },
  {
    name: 'adaptive_zero',
    rule: '`adaptive` reaches 0',
    edits: [['needed: idle ? 0 : demand.needed', 'needed: Math.max(Math.min(1, count), demand.needed)']],
  },
  {
    name: 'delta_gap',
    rule: 'A rate leaves out a gap in deltas',
    edits: [['this.gaps.push(time);', ';']],
  },
  {
    name: 'stop_first',
    rule: 'An instance is deleted only once it has stopped',
    edits: [['if (MAY_BE_RUNNING.includes(this.instance.state)) {', 'if (false) {']],
  },
  {
    name: 'only_idle',
    rule: '`only_idle` keeps busy instances',
    edits: [["candidate.busy > 0 ? 'busy' : undefined", 'undefined']],
  },
  {
    name: 'idle_first',
    rule: 'Idle instances go first',
    edits: [[' || load(a) - load(b)', '']],
  },
  {
    name: 'protection',
    rule: 'A protected instance stays',
    edits: [["if (candidate.protected) return 'protected';", '']],
  },
  {
    name: 'drain_aside',
    rule: 'A drain lets go of its node',
    edits: [['await change.executions.beginDraining(run.execution.id);', '']],
  },
  {
    name: 'active_jobs',
    rule: 'A queue keeps a worker for each active job',
    edits: [['Math.min(count, plan?.busy ?? 0)', '0']],
  },
];
