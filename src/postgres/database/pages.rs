//! Chooses the pages to read of a large table.
//!
//! `TABLESAMPLE SYSTEM` draws each page on its own, so chance alone would give some days of a table in the order of
//! time more rows than others. Here the pages are cut into even runs, and the same number is drawn from each.

use anyhow::Result;
use itertools::Itertools;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use tokio_postgres::Client;

use super::catalog::{CatalogTable, LEAVES};
use crate::postgres::source::Heap;

/// A sample has about this many rows.
const ROWS: f64 = 1e6;
/// It is taken only if it is at most this share of the table. Exact counts are worth more than a smaller saving.
const MOST_SHARE: f64 = 1.0 / 3.0;
/// So many pages are drawn from each run. Two neighbours are then drawn together nearly as often as any two,
/// which distinct counts rest on.
const PER_STRATUM: usize = 16;
/// The table's size is told from the rows of so many pages.
const PROBED: usize = 8 * PER_STRATUM;
/// No page of 8 KiB holds more rows.
const MOST_ROWS_PER_PAGE: f64 = 291.0;

pub struct PageSample {
    /// Ascending. Of a partitioned table, these are read in each partition that has them.
    pages: Vec<u32>,
    /// Their share of all pages.
    pub share: f64,
}

impl PageSample {
    /// `None` if the table is to be read whole: it is small, or its rows cannot be asked for by their pages.
    pub async fn if_large(
        database: &Client,
        table: &CatalogTable,
        heaps: &[Heap],
    ) -> Result<Option<Self>> {
        let pages: f64 = heaps.iter().map(|heap| f64::from(heap.pages)).sum();
        let has_pages = format!(
            "SELECT has_table_privilege(c.oid, 'SELECT') AND (SELECT bool_and(amname IS NOT DISTINCT FROM 'heap')
                    FROM ({LEAVES}) leaf LEFT JOIN pg_am ON pg_am.oid = leaf.relam)
             FROM pg_class c WHERE c.oid = $1"
        );
        if MOST_SHARE * MOST_ROWS_PER_PAGE * pages < ROWS
            || !database.query_one(&has_pages, &[&table.oid]).await?.get::<_, bool>(0)
        {
            return Ok(None);
        }
        let longest = heaps.iter().map(|heap| heap.pages).max().unwrap_or(0);
        let probe = Self::draw(heaps, PROBED as f64 / f64::from(longest), table.oid);
        let count =
            format!("SELECT count(*) FROM ({}) _", probe.query(database, table, "1").await?);
        let rows = database.query_one(&count, &[]).await?.get::<_, i64>(0) as f64 / probe.share;
        let sample = Self::draw(heaps, (ROWS / rows).min(1.0), table.oid);
        Ok(Some(sample).filter(|sample| sample.share <= MOST_SHARE))
    }

    /// The first page and the newest are always drawn, since the least and the latest values tend to lie there.
    fn draw(heaps: &[Heap], share: f64, seed: u32) -> Self {
        let longest = heaps.iter().map(|heap| heap.pages as usize).max().unwrap_or(0);
        let newest =
            heaps.iter().rev().find_map(|heap| (heap.pages as usize).checked_sub(1)).unwrap_or(0);
        let strata = (share * longest as f64 / PER_STRATUM as f64).ceil().max(1.0) as usize;
        let (mut pages, rng) = (Vec::new(), &mut Pcg64Mcg::seed_from_u64(seed.into()));
        for (start, end) in (0..=strata).map(|at| at * longest / strata).tuple_windows() {
            let sure = [0, newest].into_iter().filter(|page| (start..end).contains(page));
            let random = rand::seq::index::sample(rng, end - start, PER_STRATUM.min(end - start));
            let drawn =
                sure.chain(random.into_iter().map(|at| start + at)).unique().take(PER_STRATUM);
            pages.extend(drawn.sorted().map(|page| page as u32));
        }
        let read: usize =
            heaps.iter().map(|heap| pages.partition_point(|page| *page < heap.pages)).sum();
        Self {
            share: read as f64 / heaps.iter().map(|heap| f64::from(heap.pages)).sum::<f64>(),
            pages,
        }
    }

    /// A query for a select `list` on the sampled rows, page by page. Its last column tells one page from the next.
    /// This also sets the transaction up to run it.
    pub async fn query(
        &self,
        database: &Client,
        table: &CatalogTable,
        list: &str,
    ) -> Result<String> {
        database.batch_execute("SET LOCAL enable_seqscan = off").await?;
        let [lows, highs] = [0, 1]
            .map(|step| self.pages.iter().map(|page| format!("\"({},0)\"", page + step)).join(","));
        Ok(format!(
            "SELECT found.* FROM unnest('{{{lows}}}'::tid[], '{{{highs}}}'::tid[]) WITH ORDINALITY page(low, high, place),
             LATERAL (SELECT {list}, page.place << 32 | scanned.tableoid::int8 FROM {} scanned
                      WHERE scanned.ctid > page.low AND scanned.ctid < page.high OFFSET 0) found",
            table.own_rows()
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_part_of_each_partition_has_its_share_and_the_ends_are_read() {
        let heaps = [100_000, 30_001, 0].map(|pages| Heap { pages, ..Heap::default() });
        let PageSample { pages, share } = PageSample::draw(&heaps, 0.02, 1);
        assert!(pages.is_sorted_by(|a, b| a < b) && pages[0] == 0 && pages.contains(&30_000));
        assert!((share - 0.02).abs() < 1e-4, "{share}");
        let tenths = pages.iter().counts_by(|page| page / 10_000);
        assert!(tenths.values().all(|drawn| drawn.abs_diff(200) <= PER_STRATUM / 2), "{tenths:?}");
    }
}
