// A collation may take "Ann" for "ann", and a setter such as `lowercase` changes a query's text.
// Neither touches a regular expression.

/** MongoDB takes patterns of up to about 16,000 characters. */
const PATTERN_LENGTH = 4000;

/** Some texts in groups, each with a pattern that matches them and nothing else. */
export function patternsOf(texts: readonly string[]): { texts: string[]; pattern: RegExp }[] {
  const groups: { texts: string[]; source: string }[] = [];
  for (const text of texts) {
    const last = groups.at(-1);
    if (!last || last.source.length > PATTERN_LENGTH)
      groups.push({ texts: [text], source: escaped(text) });
    else {
      last.texts.push(text);
      last.source += `|${escaped(text)}`;
    }
  }
  return groups.map(({ texts, source }) => ({ texts, pattern: new RegExp(`^(?:${source})\\z`) }));
}

/** In the server's syntax, which is PCRE. */
function escaped(text: string): string {
  return text.replace(/\W/gu, (character) => `\\x{${character.codePointAt(0)?.toString(16)}}`);
}
