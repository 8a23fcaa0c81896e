import { isDeepStrictEqual } from 'node:util';
import type { Rule } from '../../policy/rule.js';
import type { EvaluationContext } from '../../policy/settle/residual.js';
import type { CallerValues } from '../../policy/values/caller-paths.js';
import type { RecordSource } from '../../records/record-source.js';
import type { Check } from '../check.js';
import { areSameConnections, type Connections } from './connections.js';
import type { Identity } from './identify.js';

/** Who is calling, with all that has been worked out for them and holds for no one else. */
export class Caller implements Identity {
  readonly user: unknown;
  readonly permissions: ReadonlySet<string>;
  readonly values: CallerValues;
  readonly connections: Connections;
  /** The last check that each list of rules was settled into, and what it was settled for. */
  readonly checks = new Map<readonly Rule[], { check: Check; args: unknown }>();
  readonly actions: EvaluationContext['actions'] = new Map();
  /** How many chains of guards had started when the context last gave this caller. */
  seenAfter = -1;

  constructor(
    identity: Identity,
    public lookups?: RecordSource,
  ) {
    ({ user: this.user, permissions: this.permissions, values: this.values } = identity);
    this.connections = identity.connections;
  }

  /** Whether no rule can tell this caller from another. */
  equals({ user, permissions, values, connections }: Identity): boolean {
    return (
      areSameConnections(connections, this.connections) &&
      isDeepStrictEqual([permissions, values, user], [this.permissions, this.values, this.user])
    );
  }
}
