import type { RowCondition, RowFilter } from 'nestjs-absinthe-permission';

export function byEarlyReturns(filter: RowFilter): RowCondition | boolean {
  if (filter.kind === 'everything') return true;
  // @ts-expect-error -- it may still be "nothing"
  void filter.condition;
  if (filter.kind === 'nothing') return false;
  return filter.condition;
}

export function bySwitch(filter: RowFilter): readonly string[] {
  switch (filter.kind) {
    case 'everything':
    case 'nothing':
    case 'condition':
      return filter.relations;
    default:
      return filter satisfies never;
  }
}

export const constant = (all: boolean): RowFilter => ({
  kind: all ? 'everything' : 'nothing',
  relations: [],
});
