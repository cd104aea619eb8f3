//! Declares, loads, changes, describes and drops tables.

use std::sync::Arc;

use futures_util::{Stream, TryStreamExt};
use itertools::Itertools;

use super::Service;
use super::feedback::batch_id;
use crate::engine::{Applied, Write, blocking};
use crate::error::{Error, Result};
use crate::estimate::define_view;
use crate::learn::{self, CarriedOver, Change, Loader};
use crate::stats::{Catalog, Profile, Table, View};
use crate::store::{Cause, JournalEntry, Operation};
use crate::types::{RowBatch, TableRef};
use crate::wire::proto::load_table_request::{Blocks, Start, Step};
use crate::wire::{self, proto};

const PAGE_SIZE: usize = 1000;

impl Service {
    pub async fn declare(&self, request: proto::DeclareTableRequest) -> Result<proto::Table> {
        let settings = wire::settings(request.settings.clone(), self.defaults)?;
        let profile = wire::profile(request)?;
        let view = self.view_of(&profile).await?;
        let make =
            move |profile: &Profile, _: &Catalog| Ok(Table { view, ..profile.to_table(settings)? });
        self.put(profile, make, Cause::Declared).await
    }

    pub async fn load(
        &self,
        steps: impl Stream<Item = Result<proto::LoadTableRequest>> + Unpin,
    ) -> Result<proto::Table> {
        let (_place, mut steps) =
            (self.limits.transfers.take()?, steps.map_ok(|request| request.step));
        let Some(Some(Step::Start(start))) = steps.try_next().await? else {
            return Err(Error::invalid("a load must begin with its start"));
        };
        let Start {
            table,
            columns,
            key,
            settings,
            foreign_keys,
            view,
            groups,
            annotations,
            afresh,
            sampled_share,
        } = start;
        let profile = wire::profile(proto::DeclareTableRequest {
            table,
            rows: 0.0,
            columns,
            key,
            settings: None,
            foreign_keys,
            view,
            groups,
            annotations,
            afresh,
        })?;
        let view = self.view_of(&profile).await?;
        let is_sized =
            settings.as_ref().is_some_and(|it| it.sample_rows.or(it.memory_budget_mib).is_some());
        let loader = Loader::new(&profile, wire::settings(settings, self.defaults)?)?;
        let mut loader = match sampled_share {
            0.0 | 1.0 if is_sized => loader,
            0.0 | 1.0 => loader.within(self.budget),
            share => loader.of_sample(share)?,
        };
        loop {
            match steps.try_next().await? {
                Some(Some(Step::Rows(rows))) => {
                    loader =
                        blocking(move || loader.add(rows.try_into()?).map(|()| loader)).await?;
                }
                Some(Some(Step::Blocks(Blocks { rows, sizes }))) => {
                    let add = move || {
                        loader
                            .add_blocks(rows.unwrap_or_default().try_into()?, &sizes)
                            .map(|()| loader)
                    };
                    loader = blocking(add).await?;
                }
                Some(Some(Step::Finish(_))) => break,
                Some(_) => {
                    return Err(Error::invalid(
                        "after its start, a load takes only rows and a finish",
                    ));
                }
                None => {
                    return Err(Error::invalid(
                        "the load ended without its finish, so nothing was loaded",
                    ));
                }
            }
        }
        let make =
            move |_: &Profile, catalog: &Catalog| Ok(Table { view, ..loader.finish(catalog) });
        self.put(profile, make, Cause::Loaded).await
    }

    /// Starts the table that `make` gives, with what it can keep of any that it replaces.
    async fn put(
        &self,
        profile: Profile,
        make: impl FnOnce(&Profile, &Catalog) -> Result<Table> + Send + 'static,
        cause: Cause,
    ) -> Result<proto::Table> {
        let (name, catalog) = (TableRef::parse(&profile.name), self.engine.snapshot());
        let old = catalog.find(&name)?.filter(|_| !profile.afresh).cloned();
        let (table, carried) = blocking(move || {
            let mut table = learn::start(make(&profile, &catalog)?);
            let carried = old.map(|old| learn::carry_over(&mut table, &old, &catalog));
            Ok((table, carried))
        })
        .await?;
        let table = self.engine.put(name, table, cause).await?;
        let had_learnt =
            |it: &CarriedOver| table.activity.reports > 0 || it.kept_joins == Some(false);
        let carried_over = carried.filter(had_learnt).map(Into::into);
        Ok(proto::Table { carried_over, ..wire::describe(&table, true) })
    }

    async fn view_of(&self, profile: &Profile) -> Result<Option<Arc<View>>> {
        self.consult((), |catalog, ()| std::future::ready(define_view(&catalog, profile))).await
    }

    pub async fn change(
        &self,
        mut requests: impl Stream<Item = Result<proto::ChangeTableRequest>> + Unpin,
    ) -> Result<proto::ChangeTableResponse> {
        let mut total = proto::ChangeTableResponse::default();
        while let Some(request) = requests.try_next().await? {
            let table = self.table(&request.table).await?.schema.name.clone();
            let id = batch_id(request.id.as_ref())?;
            let change = blocking(|| {
                let rows =
                    |batch: Option<proto::RowBatch>| RowBatch::try_from(batch.unwrap_or_default());
                Ok(Change { deleted: rows(request.deleted)?, inserted: rows(request.inserted)? })
            })
            .await?;
            let (deleted, inserted) = (change.deleted.len() as u64, change.inserted.len() as u64);
            if deleted + inserted == 0 {
                continue;
            }
            if let Applied::Now(_) = self
                .engine
                .write(Write {
                    table,
                    entry: JournalEntry { id, operation: Operation::Change(change) },
                })
                .await?
            {
                total.deleted += deleted;
                total.inserted += inserted;
            }
        }
        Ok(total)
    }

    pub async fn get(&self, request: proto::GetTableRequest) -> Result<proto::Table> {
        let (table, owner) = (self.table(&request.table).await?, self.owners());
        blocking(move || {
            let columns = table.schema.columns_named(&request.histograms)?;
            let histograms =
                columns.into_iter().map(|column| wire::histograms(&table, column)).collect();
            let groups = table
                .learnt
                .groups
                .iter()
                .map(|group| wire::group(&table, group, request.group_buckets));
            Ok(proto::Table {
                histograms,
                groups: groups.collect(),
                owner: owner(&table.schema.name),
                ..wire::describe(&table, true)
            })
        })
        .await
    }

    pub async fn list(
        &self,
        request: proto::ListTablesRequest,
    ) -> Result<proto::ListTablesResponse> {
        self.freshen().await;
        let (catalog, owner) = (self.engine.snapshot(), self.owners());
        let size = Some(request.page_size as usize)
            .filter(|size| (1..PAGE_SIZE).contains(size))
            .unwrap_or(PAGE_SIZE);
        blocking(move || {
            let named = catalog.iter().map(|table| (table.schema.name.to_string(), table));
            let mut rest = named
                .filter(|(name, _)| *name > request.page_token)
                .sorted_by(|a, b| a.0.cmp(&b.0));
            let tables = rest
                .by_ref()
                .take(size)
                .map(|(_, table)| proto::Table {
                    owner: owner(&table.schema.name),
                    ..wire::describe(table, false)
                })
                .collect_vec();
            let last = tables.last().filter(|_| rest.next().is_some());
            Ok(proto::ListTablesResponse {
                damaged_tables: catalog.all_damaged().map(ToString::to_string).collect(),
                next_page_token: last.map(|t| t.name.clone()).unwrap_or_default(),
                tables,
            })
        })
        .await
    }

    pub async fn remove(
        &self,
        request: proto::DropTableRequest,
    ) -> Result<proto::DropTableResponse> {
        self.engine.drop_table(TableRef::parse(&request.table)).await?;
        Ok(proto::DropTableResponse {})
    }
}
