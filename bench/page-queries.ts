// Prints how many statements a page takes, the resolver's own among them: at first, and from then on.
import { pageOf } from './page.js';

const { queries } = await pageOf(true, JSON.parse(process.argv[2]!));
const counts = [await queries(), await queries()];
// The database would keep the process alive.
process.stdout.write(JSON.stringify(counts), () => process.exit());
