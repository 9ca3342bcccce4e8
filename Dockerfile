FROM rust:1-bookworm AS build
WORKDIR /terrace
COPY . .
RUN cargo build --profile dist --locked --bin terrace

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
COPY --from=build /terrace/target/dist/terrace /usr/local/bin/
USER nobody
ENV TERRACE_LISTEN=0.0.0.0:8000
EXPOSE 8000
ENTRYPOINT ["terrace"]
CMD ["serve"]
