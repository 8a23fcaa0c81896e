import { setTimeout as sleep } from 'node:timers/promises';

/** A pool of connections to one server, behind some ORM. */
interface Pool<Transaction> {
  isPostgres: boolean;
  query(sql: string): Promise<unknown[]>;
  transaction(run: (transaction: Transaction) => Promise<boolean>): Promise<boolean>;
}

/** A race starts `write` while `change` is uncommitted, and commits once it waits or is done. */
export function racing<Transaction>(pool: Pool<Transaction>) {
  async function isWaiting() {
    // MariaDB renews this table only when it was not read for 100 ms.
    await sleep(150);
    const waiting = await pool
      .query(
        pool.isPostgres
          ? "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()"
          : `SELECT 1 FROM information_schema.innodb_trx, information_schema.processlist
           WHERE trx_state = 'LOCK WAIT' AND trx_mysql_thread_id = id AND db = DATABASE()`,
      )
      .catch((error: Error) => {
        // MySQL cannot list its connections while another test file's statement holds an emoji.
        if (/from utf8mb4 to utf8mb3/.test(error.message)) return [];
        throw error;
      });
    return waiting.length > 0;
  }

  return async (
    change: (transaction: Transaction) => Promise<unknown>,
    write: () => Promise<unknown>,
  ) => {
    let outcome: Promise<unknown> | undefined;
    let isDone = false;
    const waited = await pool.transaction(async (transaction) => {
      await change(transaction);
      outcome = write()
        .catch(({ message }) => message)
        .finally(() => (isDone = true));
      while (!isDone) if (await isWaiting()) return true;
      return false;
    });
    return { waited, written: await outcome };
  };
}
