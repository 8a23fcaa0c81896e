// Recognises different spellings of one ID, which a client could use to slip past a comparison.
import type { Operand } from '../condition.js';
import type { Path } from '../path.js';
import { toDecimal } from './decimal.js';

/**
 * Which different texts a database may take for one: none, the spellings of a UUID, or those and
 * any that differ only in letter case or numeric spelling.
 */
export type SpellingTolerance = 'none' | 'uuid' | 'id';

const UUID_DIGITS = /^(?:urn:uuid:)?([\da-f]{8})([\da-f]{4})([\da-f]{4})([\da-f]{4})([\da-f]{12})$/;

/** Up to 64 bits in base 16, 8 or 2, of which `Number` would lose the last digits. */
const OTHER_BASE = /^0(?:x0*[\da-f]{1,16}|o0*[0-7]{1,22}|b0*[01]{1,64})$/i;

/** The tolerance of a comparison. A client chooses how an argument is spelt, on either side. */
export function spellingToleranceFor(path: Path, operand: Operand): SpellingTolerance {
  const operands = operand.kind === 'list' ? operand.items : [operand];
  const paths = [path, ...operands.flatMap((each) => (each.kind === 'reference' ? each.path : []))];
  if (paths.some(({ isId }) => isId)) return 'id';
  return paths.some(({ source }) => source === 'args') ? 'uuid' : 'none';
}

/** Whether two texts may name the same thing. */
export function spellAlike(left: string, right: string, tolerance: SpellingTolerance): boolean {
  if (tolerance === 'none') return false;
  if (tolerance === 'id' && idSpelling(left) === idSpelling(right)) return true;
  const uuid = toUuid(left);
  return uuid !== undefined && uuid === toUuid(right);
}

/** What is left of an ID once letter case and numeric spelling are ignored. */
export function idSpelling(text: string): string {
  return numberIn(text) ?? text.toLowerCase();
}

/** The number that a resolver or a database may read in a text: also " 7", "+7", "7e0", "0x7" or "0_7". */
export function numberIn(text: string): string | undefined {
  const bare = text.trim().replace(/(?<=\w)_(?=\w)/g, '');
  const digits = bare.replace(/^[+-]/, '');
  if (digits === '') return undefined;
  const size =
    toDecimal(digits) ?? toDecimal(OTHER_BASE.test(digits) ? BigInt(digits) : Number(digits));
  return size && bare.startsWith('-') ? toDecimal(`-${size}`) : size;
}

/** A UUID in its standard spelling; undefined for any other value. */
export function toUuid(value: unknown): string | undefined {
  if (typeof value !== 'string' || value.length < 32) return undefined;
  // Hyphens and braces may stand anywhere: parsers differ, and any database can do this in SQL.
  return UUID_DIGITS.exec(value.replace(/[-{}]/g, '').toLowerCase())?.slice(1).join('-');
}

/** The ways in which a result of `toUuid` is commonly stored, apart from letter case. */
export function usualSpellings(uuid: string): string[] {
  return [uuid, uuid.replaceAll('-', '')].flatMap((text) => [
    text,
    `{${text}}`,
    `urn:uuid:${text}`,
  ]);
}
