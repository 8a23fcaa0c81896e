-- The tables of models.prisma, on PostgreSQL. Prisma's own tool for this is a download.
CREATE TYPE "Level" AS ENUM ('LOW', 'high');
CREATE EXTENSION citext;
CREATE TABLE "Label" (id integer PRIMARY KEY);
CREATE TABLE "Person" (id integer PRIMARY KEY, "rank" integer, "bossId" integer);
CREATE TABLE "Row" (
  id integer PRIMARY KEY, "the n" smallint, big bigint, price decimal(6, 2), ratio double precision,
  text text, uuid uuid, flag boolean, level "Level", at timestamp(6), day date,
  "ownerId" integer, "labelId" integer
);
CREATE TABLE "Remark" (id integer PRIMARY KEY, score integer, "authorId" integer, "rowId" integer NOT NULL);
CREATE TABLE "_LabelToPerson" ("A" integer, "B" integer, PRIMARY KEY ("A", "B"));
CREATE TABLE "_labels" ("A" integer, "B" integer, PRIMARY KEY ("A", "B"));
CREATE TABLE "_members" ("A" integer, "B" integer, PRIMARY KEY ("A", "B"));
CREATE TABLE "Project" (id integer PRIMARY KEY);
CREATE TABLE "Member" (
  "projectId" integer, "userId" integer, role text NOT NULL, PRIMARY KEY ("projectId", "userId")
);
CREATE TABLE "Ticket" (
  id integer PRIMARY KEY, title text NOT NULL, token uuid UNIQUE, email citext, data jsonb,
  "projectId" integer NOT NULL
);
