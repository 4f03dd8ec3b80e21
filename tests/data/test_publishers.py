"""Invented records in the layouts of publishers, none of which the reader knows by name.

Each case has the values 1.5, 0 and 12.5 at three times, or those times ten, at every station.
"""

import gzip
import io
import zipfile
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gsmix_jax.data import read_csv
from gsmix_jax.errors import InputError, collect_warnings

DAYS = ["2001-01-13", "2001-01-14", "2001-01-15"]
HOURS = ["2001-01-13 00:00", "2001-01-13 01:00", "2001-01-13 02:00"]
MONTHS = ["2001-01", "2001-02", "2001-03"]
VALUES = [1.5, 0, 12.5]


class Case(NamedTuple):
    files: dict[str, str | bytes]
    value: str | None
    places: dict[str, tuple[float, float] | None]
    units: str | None = None
    flagged: str | None = None
    times: list[str] = DAYS
    scale: int = 1


def rows(pattern, **fields):
    """Write three rows, with d the day, i the row from 1, h from 0, v the value and t ten times."""
    return "".join(
        pattern.format(d=13 + h, i=h + 1, h=h, v=float(v), t=round(10 * v), **fields) + "\n"
        for h, v in enumerate(VALUES)
    )


def zipped(files):
    with zipfile.ZipFile(raw := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return raw.getvalue()


def midas(number, name, lat):
    return (
        "Conventions,G,BADC-CSV,1\ntitle,G,uk-daily-rain-obs\n"
        + "comments,G,Made up, in 2001\n" * 250
        + f"observation_station,G,{name}\nmidas_station_id,G,00{number}\nlocation,G,{lat},-0.451\n"
        "height,G,25,m\ndate_valid,G,2001-01-01 00:00:00,2001-12-31 23:59:59\n"
        "coordinate_variable,ob_date,t\nlong_name,prcp_amt,Precipitation amount,mm\n"
        "type,prcp_amt,float\ndata\n"
        "ob_date,id,id_type,version_num,ob_day_cnt,src_id,prcp_amt,ob_day_cnt_q,prcp_amt_q,"
        "meto_stmp_time\n"
        + rows("2001-01-{d} 00:00:00,2475{n},RAIN,1,1,{n},{v},0,9,2001-02-01 09:0{i}:00", n=number)
        + "end data\n"
    )


def smhi(number, lat):
    return (
        f"\ufeffStationsnamn;Stationsnummer;Stationsnät;Mäthöjd (meter över marken)\n"
        f"Ort A;{number};SMHIs stationsnät;2.0\n\nParameternamn;Beskrivning;Enhet\n"
        "Nederbördsmängd;summa 1 dygn, 1 gång/dygn, kl 06;millimeter\n\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);Latitud (decimalgrader);"
        "Longitud (decimalgrader)\n1961-01-01 00:00:00;1990-12-31 23:59:59;40.0;58.0;18.0\n"
        f"1991-01-01 00:00:00;2020-12-31 23:59:59;43.1;{lat};18.05\n\n"
        "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Nederbördsmängd;Kvalitet;;"
        "Tidsutsnitt:\n"
        "2001-01-12 18:00:01;2001-01-13 18:00:00;2001-01-13;1.5;G;;Kvalitetskontrollerade data\n"
        "2001-01-13 18:00:01;2001-01-14 18:00:00;2001-01-14;0.0;Y;;\n"
        "2001-01-14 18:00:01;2001-01-15 18:00:00;2001-01-15;12.5;G\n"
    )


def grdc(number, lat):
    return (
        "# Title:                 GRDC STATION DATA FILE\n#                        ------\n"
        f"# Field delimiter:       ;\n# GRDC-No.:              {number}\n# River:    SOME RIVER\n"
        f"# Station:               PLACE\n# Latitude (DD):       {lat}\n# Longitude (DD):  -7.25\n"
        "# Altitude (m ASL):        8.0\n# Next downstream station:      42424243\n#*********\n"
        "# Unit of measure:                  m³/s\n# Table Header:\n#     YYYY-MM-DD - Date\n"
        "# DATA\nYYYY-MM-DD;hh:mm; Value\n" + rows("2001-01-{d};--:--;{v:11.3f}")
    ).encode("latin-1")


def dwd(number, lat):
    where = "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
    return zipped(
        {
            f"produkt_klima_tag_20010113_20010115_00{number}.txt": (
                "STATIONS_ID;MESS_DATUM;QN_3;  FX;QN_4; RSK;RSKF;eor\n"
                + rows("        {n};200101{d};   10;   6.2;    3;{v:6};   6;eor", n=number)
            ),
            f"Metadaten_Geographie_00{number}.txt": (
                f"{where}  {number};  48.00; {lat}; 13.4000;19480101;19991231;Ort\n"
                f"  {number};  48.00; {lat}; 13.4000;20000101;        ;Ort\n"
            ),
            f"Metadaten_Fehldaten_00{number}.txt": (
                "Stations_ID;Stations_Name;Parameter;Von_Datum;Bis_Datum;Anzahl_Fehlwerte;eor;\n"
                f"{number};Ort;RSK;01.01.1948;31.12.2020;17;eor;\n"
                f"{number};Ort;FX;01.01.1974;31.12.2020;3;eor;\n"
                "generiert: 01.01.2021 --  Deutscher Wetterdienst  --\n"
            ),
            f"Metadaten_Parameter_00{number}.html": "<html><table><tr><td>1</td></tr></table>",
        }
    )


def ecad(number):
    return (
        "A DATASET, file created on 01-01-2020\nTHESE DATA CAN BE USED FREELY:\n\n"
        "Someone, A.B. and others, 2002. A title\nJournal, 22, 1-13.\n\n"
        "FILE FORMAT (MISSING VALUE CODE IS -9999):\n\n01-06 STAID: Station identifier\n"
        "24-28 RR   : precipitation amount in 0.1 mm\n30-34 Q_RR : Quality code (0='valid')\n\n"
        f"This is the blended series of station PLACE, SWEDEN (STAID: {number}).\n"
        "Blended and updated with sources: 2 36438\n\nSTAID, SOUID,    DATE,   RR, Q_RR\n"
        + rows("{n:6},{s:6},200101{d},{t:5},    0", n=number, s=36438)
    )


def usgs(number, series):
    column = f"{series}_00060_00003"
    return (
        f"#\n# Data provided for site {number}\n#    {series}   00060  00003  Discharge (Mean)\n#\n"
        f"agency_cd\tsite_no\tdatetime\t{column}\t{column}_cd\n5s\t15s\t20d\t14n\t10s\n"
        + rows("USGS\t{n}\t2001-01-{d}\t{v}\tA", n=number)
    )


def power(lat):
    return (
        "-BEGIN HEADER-\nNASA/POWER Native Resolution Daily Data\n"
        "Dates (month/day/year): 01/13/2001 through 01/15/2001\n"
        f"Location: Latitude  {lat}   Longitude -5.2\n"
        "Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 5.2 meters\n"
        "The value for missing source data: -999\nParameter(s):\n"
        "T2M             MERRA-2 Temperature at 2 Meters (C)\n"
        "PRECTOTCORR     MERRA-2 Precipitation Corrected (mm/day)\n-END HEADER-\n"
        "YEAR,DOY,T2M,PRECTOTCORR\n" + rows("2001,{d},3.25,{v}")
    )


def canada(number, lat):
    return (
        '"Longitude (x)","Latitude (y)","Station Name","Climate ID","Date/Time","Year","Month",'
        '"Day","Data Quality","Max Temp (°C)","Max Temp Flag","Total Rain (mm)","Total Rain Flag"\n'
    ) + rows(
        '"-79.40","{lat}","TOWN","{n}","2001-01-{d}","2001","01","{d}","","2.5","","{v}","E"',
        n=number,
        lat=lat,
    )


CASES = {
    "MIDAS": Case(
        {"a_2001.csv": midas(708, "one", 51.479), "b_2001.csv": midas(709, "two", 52.5)},
        "prcp_amt",
        {"708": (-0.451, 51.479), "709": (-0.451, 52.5)},
        "mm",
        "prcp_amt_q",
    ),
    "Met Office historic": Case(
        {
            "towndata.txt": "Town (Airport)\nLocation 507800E 176700N, Lat 51.479 Lon -0.449, 25m "
            "amsl\nEstimated data is marked with a * after the value.\n"
            "Missing data (more than 2 days missing in month) is marked by  ---.\n"
            "   yyyy  mm   tmax    tmin      af    rain     sun\n"
            "              degC    degC    days      mm   hours\n"
            "   2001   1    8.9     3.3    ---      1.5    ---\n"
            "   2001   2    7.9*    2.2       3     0.0    60.1#\n"
            "   2001   3   14.2     3.8       0    12.5*   90.3#  Provisional\n"
        },
        "rain",
        {"towndata": (-0.449, 51.479)},
        "mm",
        "rain marks",
        MONTHS,
    ),
    "Met Éireann": Case(
        {
            "dly532.csv": "Station Name: TOWN AIRPORT\nStation Height: 71 M \n"
            "Latitude:53.428  ,Longitude: -6.241\n\n\ndate:  -  00 to 00 utc\n"
            "rain:  -  Precipitation Amount (mm)\nind:   -  Indicator\n\n"
            "date,ind,maxtp,ind,rain,cbl\n" + rows("{d}-jan-2001,0,9.7,2,{v}, ")
        },
        "rain",
        {"TOWN AIRPORT": (-6.241, 53.428)},
        "mm",
        "ind ('2')",
    ),
    "Météo-France": Case(
        {
            "Q_01_previous.csv.gz": gzip.compress(
                (
                    "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR;TN;QTN\n"
                    + rows("01014002;UN;46.278167;5.669;534;200101{d};{v};1;;")
                    + rows("01027003;DEUX;45.83;5.106;196;200101{d};{v};1;-1.2;1")
                ).encode()
            )
        },
        "RR",
        {"01014002": (5.669, 46.278167), "01027003": (5.106, 45.83)},
        flagged="QRR",
    ),
    "MeteoSwiss": Case(
        {
            "ogd-smn_ber_d.csv": "station_abbr;reference_timestamp;tre200d0;rre150d0\n"
            + rows("BER;{d}.01.2001 00:00;2.2;{v}"),
            "meta_stations.csv": "station_abbr;station_name;station_data_since;station_height_masl;"
            "station_coordinates_lv95_east;station_coordinates_lv95_north;"
            "station_coordinates_wgs84_lat;station_coordinates_wgs84_lon\n"
            "BER;Ort;01.01.1864;553.0;2601934.0;1204410.0;46.990744;7.464061\n"
            "BAS;Dorf;01.01.1755;316.0;2610909.0;1265612.0;47.541142;7.583525\n",
        },
        "rre150d0",
        {"BER": (7.464061, 46.990744)},
    ),
    "SMHI": Case(
        {"smhi_5_1.csv": smhi(98230, 59.34), "smhi_5_2.csv": smhi(97400, 59.6)},
        None,
        {"98230": (18.05, 59.34), "97400": (18.05, 59.6)},
        "millimeter",
        "Kvalitet",
    ),
    "FMI": Case(
        {
            "csv-1f.csv": "Year,m,d,Time,Time zone,Precipitation amount (mm),Snow depth (cm)\n"
            + rows("2001,1,{d},00:00,UTC,{v},4")
        },
        "Precipitation amount",
        {"csv-1f": None},
        "mm",
    ),
    "BoM": Case(
        {
            "IDCJAC0009_066062_1800.zip": zipped(
                {
                    "IDCJAC0009_066062_1800_Data.csv": "Product code,Bureau of Meteorology station "
                    "number,Year,Month,Day,Rainfall amount (millimetres),Period over which rainfall"
                    " was measured (days),Quality\n"
                    + rows("IDCJAC0009,066062,2001,01,{d},{v},1,Y"),
                    "IDCJAC0009_066062_1800_Note.txt": "Notes for Daily Rainfall Data\n\n"
                    "Station name: TOWN\nYear site opened: 1858\nLatitude (decimal degrees, south "
                    "negative): -33.86\n\n1) COPYRIGHT\nThe data are, in part, made up.\n",
                }
            )
        },
        "Rainfall amount",
        {"066062": None},
        "millimetres",
        "Quality",
    ),
    "Environment Canada": Case(
        {"en_a_2001.csv": canada("6158350", 43.67), "en_b_2001.csv": canada("615S001", 43.78)},
        "Total Rain",
        {"6158350": (-79.4, 43.67), "615S001": (-79.4, 43.78)},
        "mm",
        "Total Rain Flag",
    ),
    "HYDAT": Case(
        {
            "daily.csv": "Daily Discharge (m3/s) (PARAM = 1) and Daily Level (m) (PARAM = 2)\n"
            " ID,PARAM,Date,Value,SYM\n"
            + rows("05BB001,1,2001/01/{d},{v},B")
            + rows("05BB001,2,2001/01/{d},0.77,")
        },
        "1",
        {"05BB001": None},
        flagged="SYM",
    ),
    "USGS daily values": Case(
        {
            "dv.rdb": '# Some "provisional data\n'
            + usgs("01990000", 68)
            + usgs("01991000", 149188),
            "inventory.rdb": "#\nagency_cd\tsite_no\tstation_nm\tlat_va\tlong_va\tdec_lat_va\t"
            "dec_long_va\n5s\t15s\t50s\t11s\t12s\t16s\t16s\n"
            "USGS\t01990000\tA RIVER, MD\t390000\t0770000\t39.0\t-77.0\n"
            "USGS\t01991000\tA CREEK, MD\t391800\t0763600\t39.3\t-76.6\n",
        },
        None,
        {"01990000": (-77, 39), "01991000": (-76.6, 39.3)},
        flagged="00060_00003_cd",
    ),
    "GRDC": Case(
        {"1_Q_Day.Cmd.txt": grdc(6435060, 51.84), "2_Q_Day.Cmd.txt": grdc(6435061, 52.5)},
        None,
        {"6435060": (-7.25, 51.84), "6435061": (-7.25, 52.5)},
        "m³/s",
    ),
    "NRFA": Case(
        {
            "39001_gdf.csv": "file,timestamp,2020-01-01T10:00:00\ndatabase,id,nrfa-public\n"
            "station,id,39001\nstation,name,River at Town\nstation,gridReference,TQ1778069850\n"
            "dataType,id,gdf\ndataType,units,m3/s\ndataType,measurementType,Mean\n"
            "data,first,2001-01-13\ndata,last,2001-01-15\n"
            "2001-01-13,1.500\n2001-01-14,0.000,E\n2001-01-15,12.500\n"
        },
        None,
        {"39001": None},
        "m3/s",
        "column 3",
    ),
    "GSOD": Case(
        {
            "72503014732.csv": '"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","TEMP",'
            '"TEMP_ATTRIBUTES","MAX","MIN","PRCP","PRCP_ATTRIBUTES"\n'
            + rows(
                '"72503014732","2001-01-{d}","40.77","-73.88","3.4","A, US","  30.1","24",'
                '"  35.1","  21.9","{v:5.2f}","G"'
            )
        },
        "PRCP",
        {"72503014732": (-73.88, 40.77)},
        flagged="PRCP_ATTRIBUTES",
    ),
    "ISD-Lite": Case(
        {
            "725030-14732-2001.gz": gzip.compress(
                rows("2001 01 13 0{h}   -50   -70 10234   270{t:6}     4 -9999 -9999").encode()
            ),
            "isd-history.csv": '"USAF","WBAN","STATION NAME","LAT","LON","ELEV(M)","BEGIN","END"\n'
            '"725030","14732","TOWN","+40.779","-073.880","+0003.4","19730101","20200101"\n'
            '"725040","94702","PORT","+41.158","-073.129","+0001.5","19730101","20200101"\n',
        },
        "9",
        {"725030": (-73.88, 40.779)},
        times=HOURS,
        scale=10,
    ),
    "CAMELS flow": Case(
        {
            "01/01013500_streamflow_qc.txt": rows("01013500 2001 01 {d} {v:8.2f} A"),
            "01/01010500_streamflow_qc.txt": rows("01010500 2001 01 {d} {v:8.2f} A:e"),
            "camels_topo.txt": "gauge_id;gauge_lat;gauge_lon;elev_mean\n"
            "01010500;47.1;-69.08;300.5\n01013500;47.23739;-68.58264;250.31\n",
        },
        None,
        {"01010500": (-69.08, 47.1), "01013500": (-68.58264, 47.23739)},
        flagged="column 6",
    ),
    "CAMELS forcing": Case(
        {
            "01013500_lump_cida_forcing_leap.txt": "  46.84\n 353.00\n2260093113\n"
            "Year Mnth Day Hr\tdayl(s)\tprcp(mm/day)\ttmax(C)\n"
            + rows("2001 01 {d} 00\t30172.51\t{v:.2f}\t-6.54"),
            "camels_topo.txt": "gauge_id;gauge_lat;gauge_lon\n01013500;47.2;-68.5\n1;47.1;-69.1\n",
        },
        "prcp",
        {"01013500": (-68.5, 47.2)},
        "mm/day",
    ),
    "KNMI daily": Case(
        {
            "result.txt": "# SOURCE: AN INSTITUTE\n# Comment: These series are inhomogeneous.\n# \n"
            "# STN         LON(east)   LAT(north)  ALT(m)      NAME\n"
            "# 260         5.180       52.100      1.90        De Plaats\n"
            "# 380         5.762       50.906      114.30      Stad\n"
            "# FXX       : Hoogste windstoot (in 0.1 m/s) / Maximum wind gust (in 0.1 m/s)\n"
            "# STN,YYYYMMDD,  FXX,   TX\n"
            + rows("  260,200101{d},{t:5},   41")
            + rows("  380,200101{d},{t:5},     ")
        },
        "FXX",
        {"260": (5.18, 52.1), "380": (5.762, 50.906)},
        "0.1 m/s",
        scale=10,
    ),
    "GeoSphere": Case(
        {
            "data.csv": "time,station,rr,rr_flag,substation\n"
            + rows("2001-01-{d}T00:00+00:00,105,{v},20,5904"),
            "stations.csv": "id,Stationsname,Länge [°E],Breite [°N],Höhe [m],Startdatum,Enddatum\n"
            "105,Ort,16.356,48.248,198.0,1775-01-01 00:00:00+00:00,2100-12-31 00:00:00+00:00\n",
        },
        "rr",
        {"105": (16.356, 48.248)},
        flagged="rr_flag",
    ),
    "IEM ASOS": Case(
        {
            "asos.txt": "#DEBUG: Format Typ    -> comma\n#DEBUG: Entries Found -> 6\n"
            "station,valid,lon,lat,tmpf,p01i\n"
            + rows("DSM,2001-01-13 0{h}:00,-93.6531,41.534,M,{v}")
            + rows("AMW,2001-01-13 0{h}:00,-93.6185,41.9904,30.2,{v}")
        },
        "p01i",
        {"DSM": (-93.6531, 41.534), "AMW": (-93.6185, 41.9904)},
        times=HOURS,
    ),
    "Meteostat": Case(
        {"10637.csv.gz": gzip.compress(rows("2001-01-13,0{h},3.1,-0.5,80,{v},,").encode())},
        "6",
        {"10637": None},
        times=HOURS,
    ),
    "NASA POWER": Case(
        {"north.csv": power(52.1), "south.csv": power(50.1)},
        "PRECTOTCORR",
        {"north": (-5.2, 52.1), "south": (-5.2, 50.1)},
        "mm/day",
    ),
    "NASA POWER regional": Case(
        {
            "region.csv": "-BEGIN HEADER-\nLocation: Regional\n-END HEADER-\n"
            "LAT,LON,YEAR,MO,DY,PRECTOTCORR\n"
            + rows("50.25,4.75,2001,1,{d},{v}")
            + rows("50.25,5.25,2001,1,{d},{v}")
        },
        None,
        {"4.75 50.25": (4.75, 50.25), "5.25 50.25": (5.25, 50.25)},
    ),
    "Open-Meteo": Case(
        {
            "archive.csv": "latitude,longitude,elevation,utc_offset_seconds,timezone\n"
            "52.54833,13.407822,38.0,0,GMT\n\ntime,precipitation_sum (mm)\n"
            + rows("2001-01-{d},{v:.2f}")
        },
        None,
        {"archive": (13.407822, 52.54833)},
        "mm",
    ),
    "ECA&D": Case(
        {
            "ECA_blend_rr.zip": zipped(
                {
                    "RR_STAID000001.txt": ecad(1),
                    "RR_STAID000002.txt": ecad(2),
                    "stations.txt": "A DATASET, file created on 01-01-2020\n\n"
                    "STAID,STANAME          ,CN,      LAT,       LON,HGHT\n\n"
                    "    1,PLACE            ,SE,+56:52:12,+014:48:00, 166\n"
                    "    2,OTHER PLACE      ,GB,+52:10:12,-000:49:48,  70\n",
                    "sources.txt": "STAID, SOUID,SOUNAME  ,CN,      LAT,       LON,HGHT,ELEI,"
                    "   START,    STOP\n"
                    "    1,     2,PLACE    ,SE,+56:52:00,+014:48:00, 166, RR1,18600101,20200101\n"
                    "    1, 36438,NEAR     ,SE,+56:55:00,+014:44:00, 186, RR1,19600101,20200101\n"
                    "    2, 36439,OTHER    ,GB,+52:10:00,-000:49:00,  70, RR1,19600101,20200101\n",
                    "elements.txt": "A DATASET\n\nELEID,DESC                   ,UNIT\n"
                    "RR1  ,Amount 06-06 UTC       ,0.1 mm\nRR2  ,Amount 07-07 UTC       ,0.1 mm\n",
                }
            )
        },
        None,
        {"1": (14.8, 56.87), "2": (-0.83, 52.17)},
        "0.1 mm",
        "Q_RR",
        scale=10,
    ),
    "DWD": Case(
        {"tageswerte_KL_00433.zip": dwd(433, 52.4675), "tageswerte_KL_00701.zip": dwd(701, 53.5)},
        "RSK",
        {"433": (13.4, 52.4675), "701": (13.4, 53.5)},
        flagged="QN_4",
    ),
    "GHCN by station": Case(
        {
            "USC00990001.csv": rows("USC00990001,200101{d},PRCP,{t},,,7,0700")
            + rows("USC00990001,200101{d},TMAX,50,,,7,0700"),
            "ghcnd-stations.txt": "USC00990001  41.0000  -74.0000   40.5 NY TOWN 2 NE       HCN\n"
            "USC00990002  44.5000 -110.2500 2040.0 WY OLD LAKE               72666\n",
        },
        "PRCP",
        {"USC00990001": (-74, 41)},
        flagged="column 7",
        scale=10,
    ),
    "NDBC": Case(
        {
            f"41001h{year}.txt": "#YY  MM DD hh mm WDIR WSPD GST\n#yr  mo dy hr mn degT m/s  m/s\n"
            + "".join(rows("2001 01 13 0{h} 00 298  5.0 {v:4}").splitlines(True)[part])
            for year, part in [("2001", slice(2)), ("2001_2001", slice(1, 3))]
        },
        "GST",
        {"41001h": None},
        "m/s",
        times=HOURS,
    ),
    "AEMET": Case(
        {
            "valores.csv": "fecha;indicativo;nombre;altitud;prec\n"
            + rows("2001-01-{d};3195;CIUDAD;667;{v}").replace(".", ","),
            "inventario.csv": "latitud;altitud;indicativo;nombre;longitud\n"
            "402400N;667;3195;CIUDAD;034048W\n",
        },
        "prec",
        {"3195": (-3.68, 40.4)},
    ),
    "Campbell logger": Case(
        {
            "mast.dat": '"TOA5","Mast","CR1000","1234","Std.32","CPU:a.CR1","5678","Hourly"\n'
            '"TIMESTAMP","RECORD","Rain_Tot"\n"TS","RN","mm"\n"","","Tot"\n'
            + rows('"2001-01-13 0{h}:00:00",{h},{v}')
        },
        "Rain_Tot",
        {"mast": None},
        "mm",
        times=HOURS,
    ),
}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_download_is_read_as_it_is(tmp_path, case):
    write(tmp_path, case.files)
    with collect_warnings() as notices:
        data = read_csv(tmp_path, value=case.value)
    assert data.sites.names == tuple(case.places)
    assert_array_equal(data.values.T, [case.scale * np.array(VALUES)] * len(case.places))
    assert list(data.times.tz_localize(None)) == list(pd.to_datetime(case.times))
    assert data.units == case.units
    if None not in case.places.values():
        assert_allclose(np.transpose(data.sites.degrees), list(case.places.values()))
    notices = [notice for notice in notices if "Metadaten" not in notice]
    assert len(notices) == bool(case.flagged)
    assert all(case.flagged in notice for notice in notices), notices


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.value])
def test_without_the_variable_it_is_among_those_listed(tmp_path, name):
    write(tmp_path, CASES[name].files)
    with collect_warnings(), pytest.raises(InputError, match=rf"\b{CASES[name].value}\b.*--value"):
        read_csv(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("YEAR,JAN,FEB,MAR\n2001,1.5,0,2\n2002,3,1,2", "could be in JAN, FEB and MAR"),
        ("STN,YEAR,MONTH,FLOW1,FLOW2\nA,2001,1,1.5,2\nA,2001,2,1,2", "could be in FLOW1 and FLOW2"),
        (
            "USC00990001200101PRCP   25  7   17  7    0T 7\n"
            "USC00990001200102PRCP    3  7    0  7   41  7\n",
            "values.txt",
        ),
        ('{"observations": [\n{"date": "2001-01-13", "value": 1.5},\n{"value": 2}]}', "values.txt"),
        ("<!DOCTYPE html>\n<html>Please sign in</html>", "is a web page"),
    ],
)
def test_other_layouts_are_refused(tmp_path, text, message):
    write(tmp_path, {"values.txt": text})
    with collect_warnings(), pytest.raises(InputError, match=message):
        read_csv(tmp_path / "values.txt")
