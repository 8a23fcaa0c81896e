// Writes SQL that compares text as policies do, whatever the column's collation.
import { isDecimal } from '../../../policy/values/decimal.js';
import { idSpelling } from '../../../policy/values/spelling.js';
import { isStorableText } from '../../shared/column-values.js';
import { Inexpressible } from '../../shared/translate.js';
import type { Membership } from '../dialects/dialect.types.js';
import { isAscii } from '../dialects/standard.js';
import {
  ALWAYS,
  approximate,
  isNotTrue,
  joinSql,
  listSql,
  type TestedColumn,
} from './fragments.js';
import { numberListSql } from './number-sql.js';

/** SQL for "is one of these texts" or "is none of them", whatever the column's collation. */
export function textListSql(
  membership: Membership,
  given: readonly string[],
  target: TestedColumn,
): string {
  const { dialect, column, expression, condition } = target;
  const kind = dialect.getKind(column);
  if (kind === 'uuid') return listSql(expression, membership, 'uuid', given, target);
  if (kind !== 'text' && !dialect.isKnown)
    throw new Inexpressible(condition, 'mixes text and numbers, which this database cannot do');
  const texts = given.filter((text) => isStorableText(text, dialect.holdsNul));
  const narrowed = membership === 'IN' && texts.length > 0 ? dialect.narrow(texts, target) : ALWAYS;
  return joinSql('and', [
    narrowed,
    listSql(dialect.text(target), membership, 'text', texts, target),
  ]);
}

/** SQL for "is none of these IDs in another case or numeric spelling either". */
export function otherSpellingSql(ids: readonly string[], target: TestedColumn): string {
  const { dialect, column } = target;
  const kind = dialect.getKind(column);
  if (kind !== 'text' && kind !== 'numberAsText') return ALWAYS;
  const spellings = ids.filter((id) => isStorableText(id, dialect.holdsNul)).map(idSpelling);
  const numbers = spellings.filter(isDecimal);
  const words = kind === 'text' ? spellings.filter((each) => !isDecimal(each)) : [];
  const parts: string[] = [];
  if (numbers.length > 0) {
    if (kind === 'text')
      approximate(target, 'is text that must differ from a numeric ID in every spelling, like 0x7');
    parts.push(isNotTrue(numberListSql('IN', numbers, target)));
  }
  if (words.length > 0) {
    const areAscii = words.every(isAscii);
    if (!areAscii)
      approximate(target, 'must differ in more than case from an ID that is not all ASCII');
    const lower = dialect.lower(dialect.text(target), areAscii, target);
    parts.push(listSql(lower, 'NOT IN', 'text', words, target));
  }
  return joinSql('and', parts);
}

/** SQL for "is none of these UUIDs, in any spelling". It mirrors `toUuid`. */
export function otherUuidSql(uuids: readonly string[], target: TestedColumn): string {
  const { expression, column, dialect } = target;
  const kind = dialect.getKind(column);
  if (kind === 'uuid') return textListSql('NOT IN', uuids, target);
  if (kind !== 'text' && !(kind === 'numberAsText' && dialect.isKnown))
    return `${expression} IS NOT NULL`;
  const bare = `REPLACE(REPLACE(REPLACE(${dialect.text(target)}, '-', ''), '{', ''), '}', '')`;
  const spellings = uuids
    .map((uuid) => uuid.replaceAll('-', ''))
    .flatMap((digits) => [digits, `urn:uuid:${digits}`]);
  return listSql(dialect.lower(bare, true, target), 'NOT IN', 'text', spellings, target);
}
