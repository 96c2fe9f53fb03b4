# The image for rayjob.yaml. It has not been built by the tests. From the root of the checkout:
#   docker build -f integrations/ray_cluster/Dockerfile -t bfo-tune:latest .
FROM python:3.11
WORKDIR /app
COPY pyproject.toml README.md LICENSE ./
COPY bfo_tune bfo_tune
# Keep this version and rayVersion in rayjob.yaml the same.
RUN pip install --no-cache-dir ".[ray,torch]" "ray[default,train]==2.61.0" scikit-learn
COPY integrations/ray_cluster/search.py ./
