# From the checkout's root: docker build -f deploy/Dockerfile -t fetalmcg .
FROM python:3.11-slim-bookworm
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*
COPY requirements.txt /source/
RUN pip install --no-cache-dir -r /source/requirements.txt
COPY . /source
RUN pip install --no-cache-dir --no-deps /source && rm -r /source && useradd --create-home --uid 1000 fetalmcg
USER fetalmcg
RUN mkdir /home/fetalmcg/data /home/fetalmcg/data/files
ENV FETALMCG_DATA_DIR=/home/fetalmcg/data
ENTRYPOINT ["fetalmcg-server"]
CMD ["web", "--bind", "0.0.0.0:8000"]
