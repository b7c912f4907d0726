import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Page } from "../../model.ts";
import { useReveal } from "../focus.ts";
import { formatCount } from "../format.ts";
import { useLive } from "../live.ts";
import type { Query } from "../place.ts";
import { Card, Empty } from "./basics.tsx";

export interface Column<Row> {
  readonly title: string;
  readonly isNumber?: boolean;
  cell(row: Row): ComponentChildren;
}

interface ListingProps<Row> {
  readonly title: string;
  readonly columns: readonly Column<Row>[];
  readonly empty: VNode;
  readonly tools?: ComponentChildren;
  readonly pageRows?: number;
  /** The page scrolls to it when it appears. */
  readonly isRevealed?: boolean;
  /** What follows the list. It waits for the list, which would otherwise push it down. */
  readonly children?: ComponentChildren;
  urlOf(query: Query): string;
  keyOf(row: Row): string;
  isSelected?(row: Row): boolean;
}

const PAGE_ROWS = 50;
const ROWS_WORTH_A_SEARCH = 8;

/** One page of a list that the server pages and searches, so that its length costs the browser nothing. */
export function Listing<Row>(props: ListingProps<Row>): VNode {
  const { title, columns, empty, tools, pageRows = PAGE_ROWS, urlOf, keyOf, isSelected, isRevealed = false, children } =
    props;
  const [offset, setOffset] = useState(0);
  const [search, setSearch] = useState("");
  const { data: page, error } = useLive<Page<Row>>(urlOf({ offset, limit: pageRows, search }));
  const hasAnswer = page !== undefined || error !== undefined;
  const card = useReveal(isRevealed && hasAnswer);
  const total = page?.total ?? 0;
  useEffect(() => {
    if (offset > 0 && offset >= total) setOffset(Math.max(0, Math.ceil(total / pageRows) - 1) * pageRows);
  }, [total]);
  const searchBox = (search !== "" || total > ROWS_WORTH_A_SEARCH) && (
    <input
      type="search"
      placeholder="Search"
      aria-label={`Search ${title}`}
      value={search}
      onInput={(event) => {
        setSearch(event.currentTarget.value);
        setOffset(0);
      }}
    />
  );
  const classOf = (column: Column<Row>) => column.isNumber ? "number" : undefined;
  return (
    <>
      <Card title={title} tools={[searchBox, tools]} cardRef={card}>
        {error && <Empty title={error.message} />}
        {page?.total === 0 && (search === "" ? empty : <Empty title="Nothing matches" />)}
        {page !== undefined && total > 0 && (
          <div class="scroller">
            <table>
              <thead>
                <tr>{columns.map((column) => <th key={column.title} class={classOf(column)}>{column.title}</th>)}</tr>
              </thead>
              <tbody>
                {page.items.map((row) => (
                  <tr key={keyOf(row)} class={isSelected?.(row) ? "selected" : undefined}>
                    {columns.map((column) => (
                      <td key={column.title} class={classOf(column)} data-label={column.title}>{column.cell(row)}</td>
                    ))}
                  </tr>
                ))}
              </tbody>
            </table>
          </div>
        )}
        {total > pageRows && (
          <footer class="tools">
            <span>
              {formatCount(offset + 1)}–{formatCount(Math.min(total, offset + pageRows))} of {formatCount(total)}
            </span>
            <button type="button" class="small" disabled={offset === 0} onClick={() => setOffset(offset - pageRows)}>
              Previous
            </button>
            <button
              type="button"
              class="small"
              disabled={offset + pageRows >= total}
              onClick={() => setOffset(offset + pageRows)}
            >
              Next
            </button>
          </footer>
        )}
      </Card>
      {hasAnswer && children}
    </>
  );
}
