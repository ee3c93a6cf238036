//! A loopback server that stands in for a client's or an operator's: it keeps what it gets, and answers as told.

use std::{collections::HashMap, sync::Arc};

use actix_web::{HttpRequest, HttpResponse, HttpServer, http::StatusCode, web};
use parking_lot::Mutex;

#[derive(Clone, Debug)]
pub struct Received {
    pub path: String,
    pub headers: HashMap<String, String>,
    pub body: String,
}

#[derive(Default)]
struct Shared {
    answers: HashMap<String, (u16, String)>,
    received: Vec<Received>,
}

pub struct Mock {
    pub url: String,
    shared: Arc<Mutex<Shared>>,
    system: actix::System,
}

async fn answer(shared: web::Data<Mutex<Shared>>, request: HttpRequest, body: String) -> HttpResponse {
    let headers = request.headers().iter().map(|(name, value)| (name.to_string(), value.to_str().unwrap().to_owned()));
    let mut shared = shared.lock();
    shared.received.push(Received { path: request.path().to_owned(), headers: headers.collect(), body });
    let (status, body) = shared.answers.get(request.path()).cloned().unwrap_or((200, String::new()));
    HttpResponse::build(StatusCode::from_u16(status).unwrap()).body(body)
}

impl Mock {
    pub fn start() -> Self {
        let (socket, shared) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Shared>>::default());
        let (url, data) = (format!("http://{}", socket.local_addr().unwrap()), web::Data::from(shared.clone()));
        let (started, has_started) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            let runner = actix::System::new();
            runner.block_on(async {
                let app = move || actix_web::App::new().app_data(data.clone()).default_service(web::to(answer));
                actix::spawn(HttpServer::new(app).workers(1).disable_signals().listen(socket).unwrap().run());
            });
            started.send(actix::System::current()).unwrap();
            runner.run()
        });
        Self { url, shared, system: has_started.recv().unwrap() }
    }

    /// Sets a path's answer, which is otherwise an empty 200. Gives its URL.
    pub fn serve(&self, path: &str, status: u16, body: impl ToString) -> String {
        self.shared.lock().answers.insert(path.to_owned(), (status, body.to_string()));
        format!("{}{path}", self.url)
    }

    pub fn received(&self, path: &str) -> Vec<Received> {
        self.shared.lock().received.iter().filter(|request| request.path == path).cloned().collect()
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.system.stop();
    }
}
