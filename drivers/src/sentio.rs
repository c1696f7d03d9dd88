//! MPI probers under SENTIO.
//!
//! The commands are from the vendor's Python package, `sentio-prober-control`. Unconfirmed: the
//! text of `status:get_version` beyond "Version:", and how set flags are spelt.

use crate::scpi::Replies;
use crate::{DriverError, Prober, Scpi, Site};
use async_trait::async_trait;

/// The bits above these are status, such as the end of the route, and no error.
const ERROR_BITS: u32 = 1023;
/// The status of a die that is selected for test, and of one that is not.
const PRESENT: [&str; 2] = ["1", "2"];

struct Sentio {
    link: Scpi,
    /// The last site that was reached, and how the prober then described its place.
    arrival: Option<(Site, [String; 2])>,
}

pub(crate) fn open(link: Scpi) -> Box<dyn Prober> {
    Box::new(Sentio { link: link.with_greeting("*RCS 1"), arrival: None })
}

impl Sentio {
    /// Asks for a state until two replies agree.
    async fn ask(&mut self, query: &str) -> Result<String, DriverError> {
        let mut replies = Replies::to(query);
        loop {
            let reply = self.send(query).await?;
            if let Some(reply) = replies.add(reply, &mut self.link)? {
                return Ok(reply);
            }
        }
    }

    /// A refusal may be a wrong digit, or come from a greeting that was lost. Every move is
    /// absolute, so the command is sent once more, on a new connection.
    async fn send(&mut self, command: &str) -> Result<String, DriverError> {
        match self.send_once(command).await {
            Err(DriverError::Refused { .. }) => {
                self.link.hang_up();
                self.send_once(command).await
            }
            outcome => outcome,
        }
    }

    /// Every command gets `code,id,text`, which is its receipt.
    async fn send_once(&mut self, command: &str) -> Result<String, DriverError> {
        let reply = self.link.query(command).await?;
        let mut parts = reply.splitn(3, ',').map(str::trim);
        let code = parts.next().and_then(|code| code.parse::<u32>().ok());
        match (code, parts.nth(1).map(|text| text.replace(char::is_control, "?"))) {
            (Some(code), Some(text)) if code & ERROR_BITS == 0 => Ok(text),
            (Some(code), Some(text)) => Err(DriverError::Refused {
                command: command.into(),
                errors: format!("{text} (error {})", code & ERROR_BITS),
            }),
            _ => Err(self.link.out_of_step(command, &reply, "a SENTIO reply")),
        }
    }

    async fn place(&mut self) -> Result<[String; 2], DriverError> {
        Ok([
            self.ask("map:die:get_current_index").await?,
            self.ask("map:die:get_current_subsite").await?,
        ])
    }

    async fn count_subsites(&mut self) -> Result<u32, DriverError> {
        const COMMAND: &str = "map:subsite:get_num";
        let count = self.ask(COMMAND).await?;
        count.parse().map_err(|_| self.link.out_of_step(COMMAND, &count, "a number"))
    }

    async fn move_to_height(&mut self, command: &str) -> Result<(), DriverError> {
        let height = self.send(command).await?;
        height
            .parse::<f64>()
            .map(drop)
            .map_err(|_| self.link.out_of_step(command, &height, "a height"))
    }
}

#[async_trait]
impl Prober for Sentio {
    async fn identify(&mut self) -> Result<String, DriverError> {
        let version = self.ask("status:get_version").await?;
        let flags = self.ask("get_chuck_site_status Wafer").await?;
        let is_set = |flag: &str| matches!(&flag.trim().to_ascii_lowercase()[..], "1" | "true");
        let flags: Vec<bool> = flags.split(',').map(is_set).collect();
        for (flag, lack) in
            [(0, "no home position"), (1, "no contact height"), (3, "its vacuum off")]
        {
            if flags.get(flag) != Some(&true) {
                return Err(DriverError::Unable(format!("has {lack}")));
            }
        }
        Ok(format!("{version}; machine {}", self.ask("status:get_machine_id").await?))
    }

    async fn has(&mut self, site: Site) -> Result<bool, DriverError> {
        let status = self.ask(&format!("map:die:get_status {}, {}", site.column, site.row)).await?;
        let subsites = if site.subsite == 0 { 1 } else { self.count_subsites().await? };
        Ok(PRESENT.contains(&&status[..]) && site.subsite < subsites)
    }

    async fn is_at(&mut self, site: Site) -> Result<bool, DriverError> {
        let now = Some((site, self.place().await?));
        Ok(self.arrival == now)
    }

    async fn separate(&mut self) -> Result<(), DriverError> {
        self.move_to_height("move_chuck_separation").await
    }

    async fn step_to(&mut self, site: Site) -> Result<(), DriverError> {
        let Site { column, row, subsite } = site;
        self.arrival = None;
        self.send("set_stepping_contact_mode StepToSeparation").await?;
        let command = format!("map:step_die {column}, {row}, {subsite}");
        let reached = self.send(&command).await?;
        let numbers: Vec<_> =
            reached.split(',').map(|word| word.trim().parse::<i64>().ok()).collect();
        if numbers != [column.into(), row.into(), subsite.into()].map(Some) {
            return Err(self.link.out_of_step(&command, &reached, "the site that was asked for"));
        }
        self.arrival = Some((site, self.place().await?));
        Ok(())
    }

    async fn contact(&mut self) -> Result<(), DriverError> {
        self.move_to_height("move_chuck_contact").await
    }
}
