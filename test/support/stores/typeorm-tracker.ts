// An issue tracker for two organisations, behind guarded TypeORM repositories.
import { currentUser } from 'nestjs-absinthe-permission';
import { guardedRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  BaseEntity,
  BeforeInsert,
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  RelationId,
  TableInheritance,
  VersionColumn,
  type Relation,
} from 'typeorm';
import { start } from '../app.js';
import { openDatabase, type DatabaseKind } from '../databases.js';
import type { Json } from '../model.js';

const loose = { createForeignKeyConstraints: false };

class Address {
  @Column('text', { nullable: true }) city!: string | null;
  @Column('text', { nullable: true }) street!: string | null;
}
@Entity()
export class Account {
  @PrimaryColumn('int') id!: number;
  @Column('int') orgId!: number;
  @Column('text') name!: string;
  @Column('boolean', { default: false }) isAdmin!: boolean;
  @Column(() => Address) address!: Address;
  @OneToMany(() => Issue, (issue) => issue.author, { cascade: true }) issues!: Issue[];
  @RelationId('issues') issueIds!: number[];
  @OneToMany(() => Secret, (secret) => secret.account) secrets!: Secret[];
}
@Entity()
export class Board {
  @PrimaryColumn('int') id!: number;
  @Column('int') orgId!: number;
  @Column('text') name!: string;
}
@Entity()
export class Tag {
  @PrimaryColumn('int') id!: number;
  @Column('int') orgId!: number;
}
@Entity()
export class Issue {
  @PrimaryColumn('int') id!: number;
  @Column('text') title!: string;
  @Column('int', { default: 0 }) points!: number;
  @Column('boolean', { default: false }) isLocked!: boolean;
  @Column('int') boardId!: number;
  @ManyToOne(() => Board, { ...loose, nullable: false }) board!: Board;
  @Column('int', { nullable: true }) authorId!: number | null;
  @ManyToOne(() => Account, (account) => account.issues, loose) author!: Relation<Account> | null;
  /** Its key has no property. */
  @ManyToOne(() => Account, { ...loose, cascade: true }) reviewer!: Relation<Account> | null;
  @ManyToMany(() => Tag, { cascade: true }) @JoinTable() tags!: Tag[];
  @DeleteDateColumn() deletedAt!: Date | null;
}
@Entity()
export class Secret {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Account, (account) => account.secrets, loose) account!: Relation<Account>;
}
const asList = { to: (list?: string[]) => list?.join(), from: (text?: string) => text?.split(',') };
@Entity()
export class Note extends BaseEntity {
  @PrimaryGeneratedColumn() id!: number;
  @Column('text') text!: string;
  @Column('text', { nullable: true }) slug!: string;
  @Column('text', { nullable: true, transformer: asList }) words!: string[];
  @VersionColumn() version!: number;
  @ManyToOne(() => Board, { ...loose, eager: true }) board!: Board;
  @ManyToOne(() => Account, { ...loose, lazy: true }) owner!: Promise<Account>;
  @BeforeInsert() setSlug() {
    this.slug = this.text.toLowerCase();
  }
}
@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
export class Upload {
  @PrimaryColumn('int') id!: number;
  @Column('int') orgId!: number;
}
@ChildEntity()
export class Scan extends Upload {}

const me = currentUser('id');
const inMyOrg = { orgId: currentUser('orgId') };
const onMyBoard = { 'board.orgId': currentUser('orgId') };
const mine = [{ 'owner.id': me }];

/** `Secret` has no rule, on purpose. */
const RULES = {
  Account: {
    actions: { read: [inMyOrg], update: [{ id: me, $changesOnly: ['name', 'address'] }] },
  },
  Board: { actions: { read: [inMyOrg] } },
  Tag: { actions: { read: [inMyOrg] } },
  Note: { actions: { read: mine, create: mine, update: mine } },
  Upload: { actions: { read: [{}], update: [{}] } },
  Scan: { actions: { read: [inMyOrg], create: [inMyOrg], update: [inMyOrg] } },
  Issue: {
    actions: {
      read: [onMyBoard],
      create: [{ authorId: me, isLocked: false, ...onMyBoard }],
      update: [{ authorId: me, isLocked: false, ...onMyBoard }],
      delete: [{ authorId: me }],
      lock: [{ authorId: me, isLocked: false }],
    },
  },
};

export const ANN = { id: 1, orgId: 1 };

const ROWS = {
  Account: [
    { ...ANN, name: 'Ann' },
    { id: 2, orgId: 1, name: 'Bob' },
    { id: 3, orgId: 2, name: 'Eve' },
  ],
  Board: [1, 2].map((id) => ({ id, orgId: id, name: `board ${id}` })),
  Tag: [1, 2, 1, 2].map((orgId, index) => ({ id: index + 1, orgId })),
  Secret: [{ id: 1, account: { id: 1 } }],
  Scan: [1, 2].map((id) => ({ id, orgId: id })),
  Note: [{ text: 'on a hidden board', words: ['a'], board: { id: 2 }, __owner__: { id: 1 } }],
  Issue: [
    { id: 1, title: 'of Ann', points: 1, boardId: 1, authorId: 1, reviewer: { id: 3 } },
    { id: 2, title: 'of Bob', points: 2, boardId: 1, authorId: 2 },
    { id: 3, title: 'of a guest', points: 4, boardId: 1, authorId: 3 },
    { id: 4, title: 'hidden', points: 8, boardId: 2, authorId: 3 },
    { id: 5, title: 'hidden, of Ann', points: 16, boardId: 2, authorId: 1 },
  ],
};

/** The tracker's database and app. `as` gives a user's handles, by the entity's name in lower case. */
export async function openTracker(kind: DatabaseKind, sourceOptions = {}) {
  const entities = [Account, Board, Tag, Issue, Secret, Note, Upload, Scan];
  const source = await openDatabase(kind, entities, sourceOptions);
  const decisions: Json[] = [];
  const { service: permissions } = await start({
    graphql: false,
    options: {
      fetchers: typeormFetchers(source),
      rules: RULES,
      types: [],
      onDecision: (each: Json) => void decisions.push(each),
    } as Json,
  });
  const table = (name: string) => source.driver.escape(name);
  const tables = ['issue_tags_tag', 'issue', 'account', 'board', 'tag', 'secret', 'note', 'upload'];
  const reset = async () => {
    for (const name of tables) await source.query(`DELETE FROM ${table(name)}`);
    for (const [name, rows] of Object.entries(ROWS))
      await source.manager.insert(name, structuredClone(rows));
    await source.createQueryBuilder().relation(Issue, 'tags').of(1).add([1, 2, 4]);
  };
  const dump = async () => {
    const rows: Json = {};
    for (const name of tables)
      rows[name] = await source.query(`SELECT * FROM ${table(name)} ORDER BY 1, 2`);
    return rows;
  };
  const as = (user: object | undefined, options = {}, manager = source.manager): Json =>
    Object.fromEntries(
      entities.map((entity) => [
        entity.name.toLowerCase(),
        guardedRepository<Json>(manager.getRepository(entity), {
          permissions,
          context: { user },
          ...options,
        }),
      ]),
    );
  return { source, permissions, decisions, reset, dump, as };
}
